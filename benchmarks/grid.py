"""What the grid's peaks cost in a replay's time."""

from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.charges import charged
from benchmarks.measuring import Ratio, fleet_of, side_by_side, versus
from fairobd.config.settings import Settings
from fairobd.features.grid.settings import GRID
from fairobd_sim.backtest.replay import Method, replay
from tests.support.grids import rule, summer

_GRIDS = [
    rule(name="monthly", per_kw_year={"s0": 60}),
    rule(name="seasonal", per_kw_year={"s1": 100}, highest=5, each="season", days="mon-fri"),
]
_MAY = -31  # Days from the first of June.


def measure() -> Iterator[Ratio]:
    plain = charged(3)
    settings = plain.changed(grid_peak=_GRIDS)

    def replaying(fleet: Settings, days: int, times: int = 1) -> Callable[[], object]:
        trace = summer(settings, _MAY, days)
        trace = trace.without(GRID) if fleet is plain else trace
        return partial(replay, fleet, trace, ["fairobd"] * times, Method())

    ours, theirs = side_by_side(replaying(settings, 153), replaying(plain, 153), repeats=5)
    work, figures = "A summer's replay with two grids' peaks", versus(ours, theirs)
    yield Ratio(work, "Without them", ours / theirs, "× the time", figures, at_most=2)

    # The short one runs as long as the other side, so that both meet the same noise.
    fleet = fleet_of(3, grid_peak=_GRIDS).settings
    long, ten = side_by_side(replaying(fleet, 3650), replaying(fleet, 365, 10), repeats=1)
    work, figures = "Ten years with two grids' peaks", versus(long, ten / 10)
    yield Ratio(work, "One year", 10 * long / ten, "× the time", figures, at_most=11)
