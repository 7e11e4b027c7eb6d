"""The little that the gate keeps of a Job's manifest."""

from typing import Literal, NamedTuple

from fairobd.gates.kubernetes.api import MANAGER, Json
from fairobd.gates.kubernetes.sizes import size_of_pod
from fairobd.times import parse_time
from fairobd.units import LARGEST_VALUE

LABEL, PAUSE, WAIT, RECORD = (f"fairobd/{key}" for key in ("queue", "pause", "wait", "record"))
_KUEUE = "kueue.x-k8s.io/queue-name"
_USUAL_CONTROLLER = "kubernetes.io/job-controller"

Setter = Literal["creator", "gate", "other", "unknown"]


class Facts(NamedTuple):
    name: str  # With its namespace.
    uid: str
    version: int
    created: float
    label: str | None
    pause: str | None  # These three are annotations, as they were written.
    wait: str | None
    record: str | None
    manager: str | None  # Kueue or the like, if one owns `suspend`.
    is_suspended: bool
    suspend_set_by: Setter
    deadline: float | None
    size: float
    selector: str  # It finds all its pods. With `manualSelector` they have no label of its name.
    started: float | None  # When Kubernetes last began to make its pods, unless it is suspended.
    seen_to_run: float | None  # By this time a pod had run, if one is known to have.
    ended: float | None


def facts_of(job: Json, resource: str, deleted: float | None = None) -> Facts:
    metadata, spec, status = job["metadata"], job["spec"], job.get("status", {})
    labels, annotations = metadata.get("labels", {}), metadata.get("annotations", {})
    conditions = {
        each["type"]: parse_time(each.get("lastTransitionTime") or metadata["creationTimestamp"])
        for each in status.get("conditions", ())
        if each["status"] == "True"
    }
    deleted = _time(metadata.get("deletionTimestamp")) or deleted
    ended = conditions.get("Complete") or conditions.get("Failed") or deleted
    is_suspended = spec.get("suspend", False)
    # Until the controller has seen a resumption, `startTime` is that of an earlier run.
    started = None if is_suspended or "Suspended" in conditions else _time(status.get("startTime"))
    controller = spec.get("managedBy", _USUAL_CONTROLLER)
    manager = "Kueue" if _KUEUE in labels else controller
    # An ended Job's size is applied to all of its runs, so it is not that of its last few pods.
    done = 0 if ended else status.get("succeeded", 0)
    pods = spec.get("parallelism", 1)
    pods = min(pods, max(1, spec["completions"] - done)) if "completions" in spec else pods
    return Facts(
        name=f"{metadata['namespace']}/{metadata['name']}",
        uid=metadata["uid"],
        version=int(metadata["resourceVersion"]),
        created=parse_time(metadata["creationTimestamp"]),
        label=labels.get(LABEL),
        pause=annotations.get(PAUSE),
        wait=annotations.get(WAIT),
        record=annotations.get(RECORD),
        manager=None if manager == _USUAL_CONTROLLER else manager,
        is_suspended=is_suspended,
        suspend_set_by=_who_set_suspend(metadata, "startTime" in status),
        deadline=spec.get("activeDeadlineSeconds"),
        # A number beyond this would make the daemon refuse the report of all Jobs.
        size=min(pods * size_of_pod(spec["template"]["spec"], resource), LARGEST_VALUE),
        selector=",".join(map("=".join, spec["selector"].get("matchLabels", {}).items())),
        started=started,
        seen_to_run=started and _seen_to_run(metadata, status, started),
        ended=ended,
    )


def _who_set_suspend(metadata: Json, has_started: bool) -> Setter:
    """The server gives a field to whoever last changed its value."""
    if metadata.get("generation") == 1:
        return "creator"
    setters = {
        entry["manager"]: "f:template" in fields
        for entry in metadata.get("managedFields", ())
        if "f:suspend" in (fields := entry.get("fieldsV1", {}).get("f:spec", {}))
    }
    if MANAGER in setters:
        return "gate"
    if not setters:
        return "unknown" if has_started else "creator"
    return "creator" if any(setters.values()) and not has_started else "other"


def _seen_to_run(metadata: Json, status: Json, started: float) -> float | None:
    """A Job's status has no time for it, but the server notes when the status last changed."""
    if status.get("succeeded") or status.get("failed"):
        return started
    if not status.get("ready"):
        return None
    entries = metadata.get("managedFields", ())
    changes = (_time(each.get("time")) for each in entries if each.get("subresource") == "status")
    return max([started, *filter(None, changes)])


def _time(text: str | None) -> float | None:
    return parse_time(text) if text else None
