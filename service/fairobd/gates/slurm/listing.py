"""What squeue says of the jobs.

Its columns are read, not its JSON, which has another shape in most releases and is far larger.
"""

import math
import re
import secrets
from typing import Literal, NamedTuple

from fairobd.gates.scheduler import SchedulerError
from fairobd.gates.slurm.commands import squeue

Phase = Literal["pending", "running", "suspended", "ended"]
NO_TASK = -1

_SPANS_IN_A_WORD = 25
_COLUMNS = (
    *("ArrayTaskID", "ArrayJobID", "State", "SubmitTime", "EligibleTime", "StartTime", "EndTime"),
    *("TimeUsed", "TimeLimit", "PriorityLong", "RestartCnt", "HetJobID", "NumCPUs", "NumNodes"),
    "NumTasks",
)
_GPU_COLUMNS = "tres-alloc", "tres-per-job", "tres-per-node", "tres-per-task", "tres-per-socket"
_TEXT_COLUMNS = "Reason", "Dependency", "admin_comment", "Comment"
_PENDING = "PENDING REQUEUED REQUEUE_FED REQUEUE_HOLD RESV_DEL_HOLD SPECIAL_EXIT EXPEDITING"
_ENDED = (
    "BOOT_FAIL CANCELLED COMPLETED COMPLETING DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED "
    "REVOKED STAGE_OUT TIMEOUT"
)
_PHASES: dict[str, Phase] = {"SUSPENDED": "suspended"}
_PHASES |= dict.fromkeys(_PENDING.split(), "pending")
_PHASES |= dict.fromkeys(_ENDED.split(), "ended")
_DURATION = re.compile(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)")
# As in gres:gpu:2 (22.05), gres/gpu:a100:2 and gres/gpu=2.
_GPUS = re.compile(r"(?:gres[:/])?gpu(?::(?!\d+$)([^:=]+))?(?:[:=](\d+))?")


class Row(NamedTuple):
    """A job, or those tasks of an array that are alike. A time that Slurm does not have is 0."""

    number: str
    tasks: list[int]
    phase: Phase
    size: int
    submit: int
    eligible: int  # Its --begin, or else when nothing more stood in its way.
    start: int
    end: int
    used: int  # The seconds that it has run, without its pauses.
    time_limit: float
    is_blocked: bool  # By a dependency, or by a hold that is not the gate's.
    is_on_hold: bool  # Slurm's own hold, which a suspension also sets.
    reason: str
    is_requeued: bool
    is_heterogeneous: bool
    admin_comment: str
    comment: str

    def name(self, task: int) -> str:
        return self.number if task == NO_TASK else f"{self.number}_{task}"

    def addresses(self) -> list[str]:
        """All of its tasks, as scontrol takes them, in words that are not too long for a call."""
        if len(self.tasks) == 1:
            return [self.name(self.tasks[0])]
        tasks = set(self.tasks)
        firsts = sorted(task for task in tasks if task - 1 not in tasks)
        lasts = sorted(task for task in tasks if task + 1 not in tasks)
        spans = [f"{a}-{b}" if a < b else f"{a}" for a, b in zip(firsts, lasts, strict=True)]
        starts = range(0, len(spans), _SPANS_IN_A_WORD)
        return [f"{self.number}_[{','.join(spans[i : i + _SPANS_IN_A_WORD])}]" for i in starts]


async def read_rows(resource: str, states: str) -> list[Row]:
    # Nobody can guess what ends a text, so no comment can pass for another column or job.
    end = f"|{secrets.token_urlsafe(9)}"
    texts = _TEXT_COLUMNS + _GPU_COLUMNS if resource == "gpu" else _TEXT_COLUMNS
    columns = [f"{name}:|" for name in _COLUMNS] + [f"{name}:{end}" for name in texts]
    # Without --array, squeue shows an array's pending tasks as one, however they differ.
    output = await squeue(",".join(columns) + "$", "--array", f"--states={states}", "--sort=i")
    *lines, rest = output.split(f"{end}$\n")
    alike: dict[str, list[int]] = {}
    try:
        if rest.strip():
            raise ValueError(f"it ends in {rest[-80:]!r}")
        for line in lines:
            task, _, others = line.partition("|")
            alike.setdefault(others, []).append(NO_TASK if task == "N/A" else int(task))
        return [_row(line, sorted(tasks), end, resource) for line, tasks in alike.items()]
    except ValueError as error:
        raise SchedulerError(f"the output of squeue was not understood: {error}") from None


async def read_throttles() -> dict[str, int]:
    """How many tasks of each array may run at once. Slurm hides it while pending tasks differ."""
    output = await squeue("ArrayJobID:|,ArrayTaskID:|", "--states=pending")
    return {number: int(most) for number, most in re.findall(r"(?m)^(\d+)\|.*%(\d+)\|$", output)}


def _row(line: str, tasks: list[int], end: str, resource: str) -> Row:
    *plain, texts = line.split("|", len(_COLUMNS) - 1)
    number, state, *times, used, limit, priority, restarts, leader, cpus, nodes, processes = plain
    reason, dependency, admin_comment, comment, *gpus = (
        "" if text == "(null)" else text for text in texts.split(end)
    )
    submit, eligible, start, finish = (int(each) if each.isdigit() else 0 for each in times)
    if not submit:
        raise ValueError(f"job {number:.20} was submitted at {times[0]!r:.40}")
    phase = _PHASES.get(state, "running")
    size = _count(nodes if resource == "node" else cpus)
    return Row(
        number,
        tasks,
        phase,
        _gpus(gpus, _count(nodes), _count(processes)) if resource == "gpu" else size,
        submit,
        eligible,
        start,
        finish,
        used=_seconds(used) or 0,
        time_limit=_seconds(limit) or math.inf,
        is_blocked=phase == "pending" and (bool(dependency) or priority == "0"),
        is_on_hold=priority == "0",
        reason=reason,
        is_requeued=restarts != "0",
        is_heterogeneous=leader not in ("N/A", "0"),
        admin_comment=admin_comment,
        comment=comment,
    )


def _seconds(text: str) -> int | None:
    if not (found := _DURATION.fullmatch(text)):
        return None
    days, hours, minutes, seconds = map(int, found.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _count(text: str) -> int:
    """The least of a range such as 2-4. Large numbers may be written as 1.50K."""
    found = re.match(r"(\d+(?:\.\d+)?)([KM]?)", text)
    return round(float(found[1]) * {"": 1, "K": 2**10, "M": 2**20}[found[2]]) if found else 1


def _gpus(columns: list[str], nodes: int, processes: int) -> int:
    """The job's total is there only if the cluster accounts for GPUs. Else its request counts."""
    for text, times in zip(columns, (1, 1, nodes, processes, nodes), strict=True):
        found = filter(None, map(_GPUS.fullmatch, text.split(",")))
        by_type = {each[1]: int(each[2] or 1) for each in found}
        if by_type:
            return times * by_type.get(None, sum(by_type.values()))
    return 0
