"""What the promise adds to the time of a round."""

from collections.abc import Callable, Iterator

from benchmarks.measuring import Ratio, fleet_of, side_by_side, versus
from fairobd.config.settings import Settings
from fairobd.control.decider import Decider
from fairobd.inputs.signals import Values
from fairobd.round.inputs import RoundInputs
from fairobd_sim.traces.synthetic import synthetic_trace

ROUNDS = 336  # Long enough for debts to build up.


def deciding(settings: Settings) -> Callable[[], object]:
    decider = Decider(settings)
    trace = Values(decider.model.columns, synthetic_trace(settings, ROUNDS).values)
    rounds = [RoundInputs(at * settings.round, each) for at, each in enumerate(trace.rounds())]

    def decide() -> object:
        last = None
        for inputs in rounds:
            last = decider.next(last, inputs, overrides=(), now=inputs.time)
        return last

    return decide


def measure() -> Iterator[Ratio]:
    for sites in (7, 1000):
        fleets = fleet_of(sites, promise={"leeway": "3d"}), fleet_of(sites)
        sides = (deciding(fleet.settings) for fleet in fleets)
        ours, theirs = (seconds / ROUNDS for seconds in side_by_side(*sides, repeats=15))
        work, figures = f"A round with the promise, {sites:,} sites", versus(ours, theirs)
        yield Ratio(work, "One without", ours / theirs, "× the time", figures, at_most=2)
