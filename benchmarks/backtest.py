"""What the backtest's answers cost, beyond the replay of the policy that they are about."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measuring import Ratio, fleet_of, side_by_side, site_tables, versus
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.cli import run
from tests.support.fleets import write_config, write_trace


def _ratio(work: str, sites: list[dict[str, object]], rounds: int, *options: str) -> Ratio:
    """Both commands run in this process, so that no shared start-up flatters the ratio."""
    settings = fleet_of(len(sites), site=sites).settings
    with TemporaryDirectory() as folder:
        config = write_config(Path(folder), site=sites)
        trace = write_trace(Path(folder, "trace.csv"), synthetic_trace(settings, rounds))
        inputs = "--config", config, "--trace", trace, *options
        # With --json, a replay runs no baseline.
        replay = partial(run, "replay", *inputs, "--policy=fairobd", "--json")
        whole, one = side_by_side(partial(run, "backtest", *inputs), replay, repeats=5)
    against = "A replay of one policy"
    return Ratio(work, against, whole / one, "× the time", versus(whole, one), at_most=3)


def measure() -> Iterator[Ratio]:
    yield _ratio("`backtest` on a year, 7 sites", site_tables(7), 8760)
    work = "`backtest` on eight weeks, 3 sites, with demand charges and the promise"
    charge = {"timezone": "America/Chicago", "demand_charge": [{"per_kw": 10}]}
    yield _ratio(
        work, [site | charge for site in site_tables(3)], 8 * 168, "--set=promise.leeway=3d"
    )
