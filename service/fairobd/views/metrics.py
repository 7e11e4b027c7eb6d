"""Prometheus metrics. Gauges are read from the stored state at each scrape, so none is stale."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fairobd.ledger.account.account import Evidence
from fairobd.round.decision import Decision
from fairobd.views.doubts import rules_for
from fairobd.views.feature_view import View
from fairobd.views.payload import most_loads, replicas_for
from fairobd.views.savings import Savings
from fairobd.views.verdict import Review, current_meters, kinds_for, present_in
from fairobd.views.vitals import Vitals

_GUARD = {
    "trust": "How far the last decision followed the plan: 0 is FairOBD's choice, 1 the plan's.",
    "excess": "A bound on the episode's cost above FairOBD's, with a reserve for switching back.",
    "allowance": "The most that the guard lets the episode cost above FairOBD's cost.",
}
_METERS = (
    ("deviation", "deviation", "The meter's power above the model's, as a share of the model's."),
    ("excess_megawatts", "excess_mw", "The meter's power above the model's."),
)
_Samples = Iterable[tuple[Sequence[str], float]]
_SOLVE_BUCKETS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10)


class Metrics(Collector):
    def __init__(self, vitals: Vitals) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._vitals = vitals
        # A shadow is a fleet of its own, so that no dashboard or autoscaler mixes it with the real.
        self._fleet = vitals.config.fleet.name + ("/shadow" if vitals.config.mqtt.shadow else "")
        self.registry = CollectorRegistry()
        self.registry.register(self)
        self.rounds = self._counters("rounds", "Rounds decided.", "outcome", "ok", "degraded")
        self.messages = self._counters(
            "messages", "Messages received.", "outcome", "accepted", "late", "rejected"
        )
        causes = "override", "workload", "capacity", "limit"
        self.revisions = self._counters("revisions", "Revisions of a round.", "cause", *causes)
        self.fallbacks = Counter(
            "fairobd_solver_fallbacks", "Problems on which the first solver failed.",
            ["fleet"], registry=self.registry,
        ).labels(self._fleet)  # fmt: skip
        self.solve_seconds = Histogram(
            "fairobd_solve_seconds", "Time taken to decide a round.",
            ["fleet"], registry=self.registry, buckets=_SOLVE_BUCKETS,
        ).labels(self._fleet)  # fmt: skip

    def collect(self) -> Iterator[Metric]:
        vitals, config = self._vitals, self._vitals.config
        yield self._gauge("broker_connected", "1 while connected to the broker.", vitals.connected)
        yield self._gauge(
            "ready", "1 while connected and able to decide.", not vitals.why_not_ready
        )
        text = "1 while this daemon has the store and the lease, and so decides."
        yield self._gauge("leading", text, not vitals.why_not_leading)
        yield self._gauge("standby", "1 while another daemon leads.", vitals.standby)
        state, concerns = vitals.assess()
        yield self._gauge("healthy", "1 while all is well.", not concerns)
        if vitals.standby:
            return
        kinds = kinds_for(config.model)
        counts = {kind: sum(each.kind == kind for each in concerns) for kind in kinds}
        yield self._gauges("concerns", "The number of problems of each kind.", "kind", counts)
        yield self._gauge("round_seconds", "The length of a round.", config.round)
        capacities = {site.name: site.capacity for site in config.site}
        yield self._gauges("capacity", "Capacity, in units.", "site", capacities)
        yield from self._feeds()
        if state:
            yield from self._inputs(state["inputs"])
        if state and vitals.last:
            yield from self._decision(vitals.last.decision, state["decision"])
            if vitals.review:
                yield from self._review(vitals.review, state["decision"])
            for view in vitals.last.decision.model.active(View):
                for gauge in view.gauges(state["decision"], present_in(vitals.review, view)):
                    yield self._family(*gauge)

    def _review(self, review: Review, payload: dict[str, Any]) -> Iterator[Metric]:
        if savings := review.savings:
            yield from self._account(savings)
        recent = review.recent
        doubted = {site: site in recent.meters_in_doubt for site in payload["sites"]}
        yield self._gauges(
            "meter_in_doubt",
            "1 if the meter's last reading was too low to be believed.",
            "site",
            doubted,
        )
        if recent.following.load:
            text = "The share of the load that runs at another site than was decided."
            yield self._gauge("load_misplaced_ratio", text, recent.following.misplaced_share)

    def _account(self, savings: Savings) -> Iterator[Metric]:
        wording, currency = savings.model.wording, savings.currency
        yield self._gauge(
            "account_start_timestamp_seconds",
            "The time from which the bills and burdens are summed.",
            savings.since,
        )
        evidence = {kind: kind == savings.account.evidence for kind in get_args(Evidence)}
        yield self._gauges(
            "account_evidence",
            "1 for the kind of evidence that the bills and burdens rest on.",
            "evidence",
            evidence,
        )
        raised = {doubt.kind for doubt in savings.doubts}
        doubts = {rule.__name__: rule.__name__ in raised for rule in rules_for(savings.model)}
        yield self._gauges(
            "account_doubts", "1 for each reason to doubt the bills and burdens.", "kind", doubts
        )
        for prefix, each in (("account", savings.ours), ("baseline", savings.baseline)):
            whose = "fleet" if prefix == "account" else "baseline"
            text = f"The {whose}'s bill in the episode so far."
            yield self._gauges(f"{prefix}_bill", text, "currency", {currency: each.bill})
            for key, name in savings.part_names.items():
                part = f"The {name} that are part of the episode's bill."
                yield self._gauges(f"{key}_{prefix}", part, "currency", {currency: each.parts[key]})
            samples = (((currency, name), amount) for name, amount in each.burden.items())
            labels = ["currency", wording.entity]
            text = f"A {wording.entity}'s {wording.measure} under the {whose}, over the episode."
            yield self._family(f"{prefix}_{wording.measure}", text, labels, samples)
        for beside_the_bill in savings.by_feature.values():
            yield from (self._family(*gauge) for gauge in beside_the_bill.gauges)

    def _decision(self, decision: Decision, payload: dict[str, Any]) -> Iterator[Metric]:
        episode = decision.after.episode
        for key, text in (
            ("allocation", "Allocation, in units of capacity."),
            ("dual", "The fairness price: the surcharge on a site's damage in the last round."),
            ("burden", "Damage per round, as a mean over the episode so far."),
            ("replicas", "Replicas that the allocation needs."),
        ):
            values = {name: site[key] for name, site in payload["sites"].items() if key in site}
            yield self._gauges(key, text, "site", values)
        model = decision.model
        live = model.limits.capacity_in(decision.inputs.values).tolist()
        capacities = dict(zip(payload["sites"], live, strict=True))
        yield self._gauges("live_capacity", "Capacity in the last decision.", "site", capacities)
        sites = zip(decision.settings.site, most_loads(decision).tolist(), strict=True)
        limits = {s.name: replicas_for(s, load) for s, load in sites if s.replicas_per_unit}
        text = "Replicas that capacity, overrides and limits allow."
        yield self._gauges("replicas_allowed", text, "site", limits)
        meters = current_meters(payload)
        for name, key, text in _METERS:
            values = {site: meter[key] for site, meter in meters.items()}
            yield self._gauges(f"meter_{name}", text, "site", values)
        entity, measure, parts = model.wording.entity, model.wording.measure, payload[model.group]
        for key, text in (
            ("dual", f"The fairness price of a {entity}'s {measure} in the last round."),
            (measure, f"A {entity}'s {measure} per round, as a mean over the episode so far."),
        ):
            values = {name: part[key] for name, part in parts.items()}
            yield self._gauges(f"{entity}_{key}", text, entity, values)
        yield self._gauges(
            "round_cost",
            "The last round's costs. The component hitting is the running cost: energy plus the "
            "imbalance penalty.",
            "component",
            payload["cost"],
        )
        sums = {"hitting": episode.hitting, "switching": episode.switching}
        means = payload["cost"] | {part: cost / episode.rounds for part, cost in sums.items()}
        yield self._gauges(
            "episode_cost",
            "Costs per round over the episode. The component hitting is the running cost: energy "
            "plus the imbalance penalty.",
            "component",
            means,
        )
        if origins := payload.get("origins"):
            yield from self._origins(origins)
        if planned := decision.planned:
            yield self._gauge(
                "plan_failed", "1 if the plan failed, so FairOBD decided.", bool(planned.failure)
            )
        for key, text in _GUARD.items() if "guard" in payload else ():
            yield self._gauge(f"guard_{key}", text, payload["guard"][key])
        yield self._gauge("workload", "Workload, in units of capacity.", payload["workload"])
        yield self._gauge("unserved", "Workload that was not provisioned.", payload["unserved"])
        yield self._gauge("surplus", "Allocation above the workload.", payload["surplus"])
        yield self._gauge("overrides", "Overrides in the last decision.", len(payload["overrides"]))
        scheduled = len(payload.get("scheduled", ()))
        yield self._gauge("overrides_scheduled", "Overrides that have yet to start.", scheduled)
        yield self._gauge(
            "last_decision_timestamp_seconds", "When the last decision was made.", decision.at
        )

    def _origins(self, origins: dict[str, Any]) -> Iterator[Metric]:
        flows = (
            ((o, s), flow) for o, part in origins.items() for s, flow in part["routes"].items()
        )
        yield self._family(
            "route", "What a site provisions for an origin.", ["origin", "site"], flows
        )
        for key, text in (
            ("workload", "An origin's workload."),
            ("unserved", "An origin's workload that was not provisioned."),
        ):
            values = {name: part[key] for name, part in origins.items()}
            yield self._gauges(f"origin_{key}", text, "origin", values)
        seconds = {n: p["latency"] / 1000 for n, p in origins.items() if p["latency"] is not None}
        yield self._gauges(
            "origin_latency_seconds", "An origin's mean round trip.", "origin", seconds
        )

    def _feeds(self) -> Iterator[Metric]:
        up, failures, now = dict[str, bool](), dict[str, int](), self._vitals.now()
        for source in self._vitals.sources:
            name = source.feed.series
            up[name] = up.get(name, True) and source.trouble(now) is None
            failures[name] = failures.get(name, 0) + source.failures
        yield self._by_series("feed_up", "1 if all feeds of an input last gave fresh data.", up)
        yield self._by_series("feed_failures_total", "Failed fetches.", failures)

    def _inputs(self, inputs: dict[str, dict[str, Any]]) -> Iterator[Metric]:
        for key, text in (
            ("value", "The present value of an input."),
            ("age_seconds", "The age of an input's present value."),
            ("degraded", "1 if the last decision used a stand-in for an input."),
        ):
            known = {name: each[key] for name, each in inputs.items() if each[key] is not None}
            yield self._by_series(f"input_{key}", text, known)

    def _by_series(self, name: str, text: str, values: Mapping[str, float]) -> Metric:
        samples = ((series.partition("/")[::2], value) for series, value in values.items())
        return self._family(name, text, ["signal", "site"], samples)

    def _gauge(self, name: str, text: str, value: float) -> Metric:
        return self._family(name, text, [], [((), value)])

    def _gauges(self, name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
        return self._family(name, text, [label], (([key], v) for key, v in values.items()))

    def _family(self, name: str, text: str, labels: Sequence[str], samples: _Samples) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"fairobd_{name}", text, labels=["fleet", *labels])
        for keys, value in samples:
            family.add_metric([self._fleet, *keys], value)
        return family

    def _counters(self, name: str, text: str, label: str, *keys: str) -> dict[str, Counter]:
        counter = Counter(f"fairobd_{name}", text, ["fleet", label], registry=self.registry)
        return {key: counter.labels(self._fleet, key) for key in keys}
