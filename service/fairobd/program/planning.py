"""How a feature takes part in the problem over many rounds."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

from fairobd.models.feature import Feature
from fairobd.models.model import Model
from fairobd.program.rounds import Scope

if TYPE_CHECKING:
    from fairobd.program.program import Program


class Planning(Feature):
    # The programs that it adds to. With "horizon", the planner must compile its own in each round.
    scopes: ClassVar[tuple[Scope, ...]]

    @abstractmethod
    def formulate(self, program: "Program") -> None:
        """Add its costs and limits, with the program's `pay`, `require` and `draw`.

        Import CVXPY in here, so that a fleet that makes no plans never loads it.
        """


def planning_features(model: Model, scope: Scope) -> list[Planning]:
    return [feature for feature in model.active(Planning) if scope in feature.scopes]
