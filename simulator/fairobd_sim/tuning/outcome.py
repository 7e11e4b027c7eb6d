"""Runs the steps of a tuning in order, and gathers what they found."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from fairobd_sim.backtest.replay import Advance
from fairobd_sim.backtest.unheeding import has_fixed_duals
from fairobd_sim.traces.size import size_mismatch
from fairobd_sim.tuning.search import MOST_REPLAYS, Search, best_of
from fairobd_sim.tuning.trade_off import SURVEY_REPLAYS, TradeOff, survey
from fairobd_sim.tuning.trial import Targets, Testbed, Trial

Progress = Callable[[str, float], AbstractContextManager[Advance]]


@dataclass(frozen=True)
class Outcome:
    targets: Targets
    chosen: Trial  # If no weights meet the targets, it has the nearest.
    held_out: Trial | None  # The chosen weights, on the rounds that were held out.
    easier: Targets | None  # Targets that can be met, if these cannot.
    trade_off: TradeOff | None  # There is none without health rates.
    # The chosen switching with no regard for health, unless the trade-off's first row has none.
    unheeding: Trial | None

    @property
    def is_met(self) -> bool:
        return self.chosen.overall.meets(self.targets)

    @property
    def parts(self) -> list[Trial]:
        """The chosen weights on each part of the trace."""
        return [self.chosen, self.held_out] if self.held_out else [self.chosen]


def tune(testbed: Testbed, unseen: Testbed | None, targets: Targets, progress: Progress) -> Outcome:
    """`unseen` is the part of the trace that is held out."""
    search, easier = Search(testbed), None
    if not testbed.has_rates:
        targets = targets._replace(burden_cut=-1)
    with progress("Tuning", MOST_REPLAYS + SURVEY_REPLAYS) as search.advance:
        found = search.best(targets)
        if testbed.has_rates:
            survey(search, max(targets.moves, found.overall.moves))
    if not (best_of(search.trials, targets).overall.meets(targets) or is_overrun(testbed)):
        with progress("Looking for a target that can be met", MOST_REPLAYS) as search.advance:
            easier = search.within_reach(targets)
    # Any replay may have come upon better weights. Of equal ones, the least fairness is taken.
    trials = sorted(search.trials, key=lambda trial: trial.weights.get("fairness", 0))
    chosen = best_of(trials, targets)
    trade_off = unheeding = None
    if testbed.has_rates:
        trade_off = TradeOff.of(trials, chosen, max(targets.moves, chosen.overall.moves))
    if chosen.promise or (testbed.has_rates and has_fixed_duals(testbed.settings)):
        unheeding = testbed.trial(chosen.weights | {"fairness": 0.0}, heeds_health=False)
    held_out = unseen.trial(chosen.weights) if unseen else None
    return Outcome(targets, chosen, held_out, easier, trade_off, unheeding)


def is_overrun(testbed: Testbed) -> bool:
    """Whether a workload in another unit fills every site, so that no weight matters."""
    mismatch = size_mismatch(testbed.trace, testbed.settings)
    return bool(mismatch and testbed.baseline.service.unserved)
