"""A feature in one file: a battery that charges at night and discharges in the evening.

docs/architecture.md walks through it.
"""

import numpy as np

from fairobd.config.extensible import AddedTable
from fairobd.config.fields import Name, Positive, Section
from fairobd.models.extra_power import Drawing, ExtraPower
from fairobd.program.planning import Planning
from fairobd.round.steering import Steering
from fairobd.times import DAY, HOUR
from fairobd.views.feature_view import Gauge, View

NIGHT, EVENING = range(6), range(17, 21)  # Hours, in UTC.


class BatteryTable(AddedTable):
    site: Name
    mw: Positive
    mwh: Positive


class Tables(Section):
    battery: BatteryTable | None = None


class Battery(Drawing, Steering, Planning, View):
    """Its state is the energy that it holds, in MWh."""

    key = name = "battery"
    tables = Tables
    scopes = ("hindsight",)  # There it may charge and discharge at any hour.

    @classmethod
    def check(cls, settings):
        if settings.battery and settings.battery.site not in settings.sites:
            raise ValueError(f"battery.site: no [[site]] is named {settings.battery.site!r}")

    def __init__(self, model):
        super().__init__(model)
        self.table, self.hours = self.settings.battery, self.settings.round / HOUR
        self.site = self.table and np.equal(self.settings.sites, self.table.site).astype(float)

    @property
    def is_on(self):
        return self.table is not None

    def open(self, last, inputs, occasion):
        if last is None:
            return 0.0
        if occasion.revision:  # It starts again from where its round did.
            return last.before.features[self.key]
        held = last.after.features.get(self.key, 0.0)
        # Its last order stayed in force in the rounds that had no decision.
        last_change = held - last.before.features.get(self.key, 0.0)
        missed = sum(run.rounds for run in inputs.passed_over)
        return float(np.clip(held + missed * last_change, 0, self.table.mwh))

    def extra_power(self, state, starts):
        held, megawatts = state or 0.0, []
        for hour in starts % DAY // HOUR:
            wanted = self.table.mw * (1 if hour in NIGHT else -1 if hour in EVENING else 0)
            energy = np.clip(wanted * self.hours, -held, self.table.mwh - held)
            held += energy
            megawatts.append(energy / self.hours)
        own = np.outer(megawatts, self.site)
        return ExtraPower(own, baseline=np.zeros_like(own))

    def close(self, at, problem, after, occasion):
        megawatts = at.drawn_by(self, after.policy.action) @ self.site
        return at.before.features[self.key] + float(megawatts) * self.hours

    def formulate(self, program):
        import cvxpy as cp

        megawatts = cp.Variable(len(program.rounds.starts))
        held = cp.cumsum(megawatts) * self.hours
        program.require(cp.abs(megawatts) <= self.table.mw, held >= 0, held <= self.table.mwh)
        program.draw(self, cp.outer(megawatts, self.site))

    def add_to_payload(self, payload, decision):
        payload["battery"] = {"mwh": decision.after.features[self.key]}

    def gauges(self, payload, present):
        yield Gauge("battery_mwh", "The energy held.", [], [([], payload["battery"]["mwh"])])
