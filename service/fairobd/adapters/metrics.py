"""Prometheus metrics. Gauges are read off the stored state at each scrape, so none goes stale."""

import json
import time
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fairobd.adapters.store.reader import Record
from fairobd.adapters.vitals import Vitals
from fairobd.control.controller import Controller
from fairobd.control.payload import entities_of

_GUARD = {
    "trust": "How far the last decision went from FairOBD's, at 0, to the plan's, at 1.",
    "excess": "A bound on the episode's cost above FairOBD's, with the reserve for the way back.",
    "allowance": "How large the guard lets that excess be.",
}
_SOLVE_BUCKETS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10)


class Metrics(Collector):
    def __init__(self, vitals: Vitals) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._vitals = vitals
        # A shadow is a fleet of its own, so that no dashboard or autoscaler mixes it with the real.
        self._fleet = vitals.config.fleet.name + ("/shadow" if vitals.config.mqtt.shadow else "")
        self.registry = CollectorRegistry()
        self.registry.register(self)
        self.rounds = self._by_outcome("rounds", "Rounds decided.", "ok", "degraded")
        self.messages = self._by_outcome(
            "messages", "Messages received.", "accepted", "late", "rejected"
        )
        self.fallbacks = Counter(
            "fairobd_solver_fallbacks", "Problems that the exact method solved in OSQP's place.",
            ["fleet"], registry=self.registry,
        ).labels(self._fleet)  # fmt: skip
        self.solve_seconds = Histogram(
            "fairobd_solve_seconds", "Time taken to decide a round.",
            ["fleet"], registry=self.registry, buckets=_SOLVE_BUCKETS,
        ).labels(self._fleet)  # fmt: skip

    def collect(self) -> Iterator[Metric]:
        vitals, config = self._vitals, self._vitals.config
        yield self._gauge("broker_connected", "1 while connected to the broker.", vitals.connected)
        yield self._gauge("ready", "1 while connected and able to decide.", not vitals.trouble)
        yield self._gauge("standby", "1 while another daemon leads.", vitals.standby)
        if vitals.standby:
            return
        yield self._gauge("round_seconds", "The length of a round.", config.round)
        capacities = {site.name: site.capacity for site in config.site}
        yield self._gauges("capacity", "Capacity, in units.", "site", capacities)
        yield from self._feeds()
        if vitals.controller:
            yield from self._inputs(vitals.controller)
        if vitals.last:
            yield from self._decision(vitals.last)

    def _decision(self, record: Record) -> Iterator[GaugeMetricFamily]:
        payload, episode = json.loads(record.payload), record.decision.after.episode
        for key, text in (
            ("allocation", "Allocation, in units of capacity."),
            ("dual", "The price of a site's burden in the last round."),
            ("burden", "Damage per round, as a mean over the episode so far."),
            ("replicas", "Replicas that the allocation needs."),
        ):
            values = {name: site[key] for name, site in payload["sites"].items() if key in site}
            yield self._gauges(key, text, "site", values)
        entity, measure, parts = entities_of(payload)
        for key, text in (
            ("dual", f"The price of a {entity}'s {measure} in the last round."),
            (measure, f"A {entity}'s {measure} per round, as a mean over the episode so far."),
        ):
            yield self._gauges(
                f"{entity}_{key}", text, entity, {n: p[key] for n, p in parts.items()}
            )
        yield self._gauges("round_cost", "The last round's costs.", "component", payload["cost"])
        means = {
            "hitting": episode.hitting / episode.rounds,
            "switching": episode.switching / episode.rounds,
            "fairness": payload["cost"]["fairness"],
        }
        yield self._gauges("episode_cost", "Costs per round over the episode.", "component", means)
        if planned := record.decision.planned:
            yield self._gauge(
                "plan_failed", "1 if FairOBD stood in for the planner.", bool(planned.failure)
            )
        for key, text in _GUARD.items() if "guard" in payload else ():
            yield self._gauge(f"guard_{key}", text, payload["guard"][key])
        yield self._gauge("workload", "Workload, in units of capacity.", payload["workload"])
        yield self._gauge("unserved", "Workload that was not provisioned.", payload["unserved"])
        yield self._gauge("surplus", "Allocation above the workload.", payload["surplus"])
        yield self._gauge("overrides", "Overrides in the last decision.", len(payload["overrides"]))
        yield self._gauge(
            "last_decision_timestamp_seconds", "When the last decision was made.", record.decided_at
        )

    def _feeds(self) -> Iterator[Metric]:
        labels = ["fleet", "signal", "site"]
        up = GaugeMetricFamily("fairobd_feed_up", "1 if its last fetch worked.", labels=labels)
        failures = CounterMetricFamily("fairobd_feed_failures", "Failed fetches.", labels=labels)
        for poller in self._vitals.pollers:
            signal, _, site = poller.feed.series.partition("/")
            up.add_metric([self._fleet, signal, site], poller.trouble is None)
            failures.add_metric([self._fleet, signal, site], poller.failures)
        yield from (up, failures)

    def _inputs(self, controller: Controller) -> Iterator[GaugeMetricFamily]:
        labels = ["fleet", "signal", "site"]
        value, age, degraded = (
            GaugeMetricFamily(f"fairobd_input_{name}", text, labels=labels)
            for name, text in (
                ("value", "The present value of an input."),
                ("age_seconds", "The age of that value."),
                ("degraded", "1 if the last decision used a stand-in for an input."),
            )
        )
        ages = controller.input_ages(time.time())
        stand_ins = set(controller.last.inputs.degraded) if controller.last else set()
        for name in controller.inbox.series:
            signal, _, site = name.partition("/")
            degraded.add_metric([self._fleet, signal, site], name in stand_ins)
            if name in ages:
                value.add_metric([self._fleet, signal, site], ages[name][0])
                age.add_metric([self._fleet, signal, site], ages[name][1])
        yield from (value, age, degraded)

    def _gauge(self, name: str, text: str, value: float) -> GaugeMetricFamily:
        family = GaugeMetricFamily(f"fairobd_{name}", text, labels=["fleet"])
        family.add_metric([self._fleet], value)
        return family

    def _gauges(
        self, name: str, text: str, label: str, values: Mapping[str, float]
    ) -> GaugeMetricFamily:
        family = GaugeMetricFamily(f"fairobd_{name}", text, labels=["fleet", label])
        for key, value in values.items():
            family.add_metric([self._fleet, key], value)
        return family

    def _by_outcome(self, name: str, text: str, *outcomes: str) -> dict[str, Counter]:
        counter = Counter(f"fairobd_{name}", text, ["fleet", "outcome"], registry=self.registry)
        return {outcome: counter.labels(self._fleet, outcome) for outcome in outcomes}
