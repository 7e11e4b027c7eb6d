"""A whole planned round: the forecast, FairOBD beside it, the plan and the guard."""

from collections.abc import Iterator

from benchmarks.measuring import Ratio, versus
from benchmarks.releases import against_release, replayer


def measure() -> Iterator[Ratio]:
    for sites, rounds in ((10, 168), (100, 24)):
        script = replayer(f"fleet_of({sites}).settings", rounds, "planner")
        ours, theirs = (each / rounds for each in against_release("0.3.0", script, 7, within=5e-3))
        work, figures = f"A planned round, {sites} sites", versus(ours, theirs)
        yield Ratio(work, "Version 0.3.0", ours / theirs, "× the time", figures, at_most=3)
