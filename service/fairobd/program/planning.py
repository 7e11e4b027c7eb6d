"""How a feature takes part in the problem over many rounds."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from fairobd.models.feature import Feature

if TYPE_CHECKING:
    from fairobd.program.program import Program


class Planning(Feature):
    @abstractmethod
    def formulate(self, program: "Program") -> None:
        """Add its costs and limits. `program.rounds.scope` says what the program is for.

        Import CVXPY in here, so that a fleet that makes no plans never loads it.
        """
