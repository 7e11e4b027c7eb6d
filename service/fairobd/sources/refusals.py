"""Refusals that the reader's caller may be able to get past."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fairobd.errors import UserError

Way = Mapping[str, Any]  # New values for some fields of the request.


class Unsettled(UserError):
    """Other options may settle this. `ways` has them, with the likeliest first.

    `fairobd import` tries the ways and offers those that work. A feed shows `remedy` instead.
    """

    def __init__(self, problem: str, remedy: str = "", ways: Iterable[Way] = ()) -> None:
        super().__init__(f"{problem} {remedy}".strip())
        self.problem, self.ways = problem, list(ways)


class OddCell(UserError):
    """A cell that cannot be read. The rows other than `row` may well be sound."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


class SkippedTimes(UserError):
    """These `rows` are stamped in an hour that the clocks skip.

    If the times show no change of the clocks at all, `unless_fillers` refuses the whole file.
    """

    def __init__(
        self, message: str, rows: Sequence[int] = (), unless_fillers: Unsettled | None = None
    ) -> None:
        super().__init__(message)
        self.rows, self.unless_fillers = rows, unless_fillers


def each_of(option: str, values: Iterable[object]) -> list[Way]:
    return [{option: value} for value in values]
