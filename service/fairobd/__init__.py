"""FairOBD: online decisions that balance a hitting cost, a switching cost and fairness.

The names in `__all__` are the whole public Python interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Costs", "FairOBD", "MaxMin", "Norm", "SolverError"]

if TYPE_CHECKING:
    from fairobd.core.fairness import MaxMin, Norm
    from fairobd.core.solver import SolverError
    from fairobd.library import Costs, FairOBD
else:
    # On first use, since the command line imports this package and must start without NumPy.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'fairobd' has no attribute {name!r}")
        return getattr(
            import_module("fairobd.core.solver" if name == "SolverError" else "fairobd.library"),
            name,
        )

    def __dir__() -> list[str]:
        return __all__
