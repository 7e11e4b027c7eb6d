"""The queues as their gates last reported them, for `status`, the metrics and the verdict."""

from collections.abc import Iterator, Mapping

from fairobd.config.settings import Settings
from fairobd.errors import counted
from fairobd.features.queues.books.present import Present
from fairobd.features.queues.books.progress import SILENCE
from fairobd.features.queues.show.status import gauge
from fairobd.times import format_age, format_time
from fairobd.views.feature_view import Concern, Gauge, Json

Reports = Mapping[str, Present]  # By the name of the queue.

_LEAST_SILENCE = 10  # Seconds. With very short rounds, a pass of the gate may take several.
_GAUGES = {
    "running": ("running", "The units that run, by the latest report."),
    "held": ("held", "The units that a gate keeps from starting, by the latest report."),
    "paused": ("paused", "The units that are paused, by the latest report."),
    "overdue_jobs": ("overdue", "The jobs that are kept back although their wait is used up."),
    "refused_jobs": ("refused", "The jobs that were refused, until a day after the last of them."),
    "last_report_timestamp_seconds": ("heard_at", "The time of the latest report on the jobs."),
}


def as_json(reports: Reports) -> Json:
    return {
        name: {
            "last_report": None if each.heard_at is None else format_time(each.heard_at),
            "running": each.running,
            "held": each.held,
            "paused": each.paused,
            "overdue_jobs": each.overdue,
            "refused_jobs": each.refused,
        }
        for name, each in reports.items()
    }


def gauges_of(reports: Reports) -> Iterator[Gauge]:
    heard = {name: each for name, each in reports.items() if each.heard_at is not None}
    for name, (field, text) in _GAUGES.items():
        yield gauge(name, text, {queue: getattr(each, field) for queue, each in heard.items()})


def concerns(name: str, report: Present, settings: Settings, now: float) -> Iterator[Concern]:
    allowed = min(SILENCE, max(5 * settings.round, _LEAST_SILENCE))
    if settings.inputs.clock == "event":  # Whoever plays the data may report only once in a round.
        allowed = SILENCE + settings.round
    if report.heard_at is None:
        yield Concern("gate", f"No report has ever come on in/jobs/{name}. Is its gate running?")
    elif now - report.heard_at > allowed:
        yield Concern(
            "gate",
            f"The gate of the queue {name} has been silent for "
            f"{format_age(now - report.heard_at)}. Jobs that it kept back may still be waiting.",
        )
    if report.overdue:
        jobs = counted(report.overdue, "job")
        yield Concern("wait", f"The queue {name} has {jobs} kept back beyond the allowed wait.")
    if report.refused:
        jobs = counted(report.refused, "job")
        yield Concern("jobs", f"The queue {name} refused {jobs}, which its plan and bill lack.")
