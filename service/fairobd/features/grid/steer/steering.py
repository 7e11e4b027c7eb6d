"""The grid's peaks in a round and in a plan: the rate times the chance is added to the price."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.core.hinges import Hinges
from fairobd.features.grid.peaks import peaks_in
from fairobd.features.grid.rule import GridPeak
from fairobd.features.grid.settings import GridSettings
from fairobd.features.grid.steer.outlook import Outlook
from fairobd.features.grid.steer.usual import WITHOUT_HISTORY
from fairobd.features.grid.steer.watcher import GridWatcher
from fairobd.inputs.inbox import Inbox
from fairobd.inputs.tariffs.periods import seconds_within
from fairobd.models.extra_power import ExtraPower
from fairobd.program.planning import Planning
from fairobd.program.typical import step_of
from fairobd.round.decision import Decision
from fairobd.round.preparer import Preparer
from fairobd.round.steering import Situation, Steering
from fairobd.times import HOUR

if TYPE_CHECKING:
    from fairobd.program.program import Program

Outlooks = Mapping[str, Outlook]  # By the name of the grid.

# A plan over weeks cannot know the hot days. It puts all the chance into a few hours of every
# fourth or fifth day, about as often as the controller will have to act. The two differ, so that
# the candidates of two grids sometimes meet.
_EVERY = 4, 5
_LEAST_CHANCE_TO_RAMP_FOR = 0.005


class _Watchers(Preparer):
    def __init__(self, rules: Mapping[str, GridPeak], round_length: int) -> None:
        self._watchers = {name: GridWatcher(rule, round_length) for name, rule in rules.items()}

    def input_for(self, start: int, last: Decision | None, inbox: Inbox) -> Outlooks:
        return {name: each.outlook(start, inbox.curves) for name, each in self._watchers.items()}


class GridSteering(GridSettings, Steering, Planning):
    scopes = ("hindsight",)

    def preparer(self, last: Decision | None) -> Preparer:
        return _Watchers(self.rules, self.settings.round)

    def adders(self, given: Outlooks, starts: Vector) -> Matrix | None:
        total, length = None, self.settings.round
        for name, outlook in given.items():
            if outlook.chance_in(starts[0], starts[-1] + length - starts[0]):
                own = np.outer(outlook.within(starts, length) * (HOUR / length), self.per_mw[name])
                total = own if total is None else total + own
        return total

    def usual_adders(self, given: Outlooks | None, starts: Vector) -> Matrix:
        total, step = np.zeros((len(starts), len(self.settings.site))), step_of(self.model)
        hours = (starts[:, None] + np.arange(0, step, HOUR)).ravel()
        for number, (name, rule) in enumerate(self.rules.items()):
            usual = given[name].usual if given and name in given else WITHOUT_HISTORY
            chances = usual.on_candidates(rule, hours, _EVERY[number % 2])
            total += np.outer(chances.reshape(len(starts), -1).mean(axis=1), self.per_mw[name])
        return total

    def hinges(self, at: Situation, start: int, extra: ExtraPower) -> Hinges | None:
        """Load that a ramp cannot shed before a likely peak pays for that peak's chance now."""
        limits, length = self.model.limits, self.settings.round
        if not limits.has_ramp or start != at.inputs.time:  # The planner sees ramps for itself.
            return None
        sites, levels, slopes = [], [], []
        for name, outlook in at.inputs.features[self.key].items():
            for hour, chance in enumerate(outlook.chances):
                # The rounds until the middle one of that hour.
                rounds = (outlook.since + hour * HOUR + (HOUR - 1) // 2 - start) // length
                if hour and rounds > 0 and chance >= _LEAST_CHANCE_TO_RAMP_FOR:
                    is_slow = (rounds * limits.ramp < limits.capacity) & (self.per_mw[name] > 0)
                    costs = chance * self.per_mw[name] * self.model.power_per_unit
                    sites += np.flatnonzero(is_slow).tolist()
                    levels += (rounds * limits.ramp[is_slow]).tolist()
                    slopes += costs[is_slow].tolist()
        return Hinges(np.array(sites), vector(levels), vector(slopes)) if sites else None

    def formulate(self, program: "Program") -> None:
        import cvxpy as cp

        starts = program.rounds.starts
        ends, costs = starts + self.settings.round, np.zeros(program.load.shape)
        for name, rule in self.rules.items():
            for period in rule.periods_within(starts[0], ends[-1]):
                for peak in peaks_in(period, rule, program.rounds.curves[rule.series], 0).each:
                    shares = seconds_within(vector(peak.span), starts, ends) / rule.interval
                    costs += np.outer(shares, self.per_mw[name])
        program.pay(cp.sum(cp.multiply(costs, program.power)))

    def write_input(self, given: Outlooks) -> dict[str, Any]:
        return {name: outlook.as_json() for name, outlook in given.items()}

    def read_input(self, stored: dict[str, Any]) -> Outlooks:
        return {name: Outlook.from_json(each) for name, each in stored.items()}
