"""What the commands that replay a trace share."""

import math
import shlex
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import get_args

from fairobd.cli.options import typed_span
from fairobd.config.file import Config, load_config
from fairobd.config.settings import PolicyKind
from fairobd.errors import UserError, did_you_mean, excerpt
from fairobd.inputs.signals import CAPACITY, LIMIT
from fairobd.models.model import signals_of_features
from fairobd.times import parse_duration
from fairobd_sim.backtest.parallel import Figures, Task, run_tasks
from fairobd_sim.backtest.plant import Plant
from fairobd_sim.backtest.replay import OFFLINE, YARDSTICKS, Method
from fairobd_sim.cli.options import fleet_from, trace_from, with_jobs
from fairobd_sim.cli.progress import progress
from fairobd_sim.traces.trace import Trace
from fairobd_sim.tuning.hold_out import split

POLICIES = (*get_args(PolicyKind), *YARDSTICKS)
_HELD_OUT = 0.25


@dataclass(frozen=True)
class Study:
    """The options that say what is replayed, and how."""

    config: Path | None
    trace: Path | None
    jobs: Sequence[str]
    first: str | None  # --from, as it was typed.
    last: str | None  # --to, likewise.
    assignments: Sequence[str]
    foresight: Sequence[str]
    live: bool = False
    window: int | None = None
    stride: int | None = None
    plant: Path | None = None
    meters: str | None = None

    def fleet(self, *more: str) -> Config:
        return fleet_from(self.config, [*self.assignments, *more])

    def read_trace(self, fleet: Config, by_tariff: Collection[str] = ()) -> Trace:
        span = typed_span(self.first, self.last)
        trace = trace_from(self.trace, fleet, span=span, by_tariff=by_tariff)
        return with_jobs(trace, self.jobs, fleet)

    @property
    def files(self) -> list[Path | None]:
        logs = (Path(option.partition("=")[2]).expanduser() for option in self.jobs)
        return [self.config, self.trace, self.plant, *logs]

    def command(self, name: str, *more: str) -> str:
        """Another command on the same inputs."""
        options: dict[str, Sequence[object]] = {
            "--config": [self.config],
            "--trace": [self.trace],
            "--jobs": self.jobs,
            "--foresight": self.foresight,
            "--set": self.assignments,
            "--from": [self.first],
            "--to": [self.last],
        }
        words = ["fairobd", name]
        for option, values in options.items():
            words += [word for value in values if value for word in (option, str(value))]
        return shlex.join([*words, *more])

    def command_to_tune(self, fleet: Config, trace: Trace) -> str:
        """It asks only for what `tune` accepts with these inputs."""
        options = [] if fleet.policy.learns else ["--set", "policy.kind=fairobd"]
        options += ["--burden-cut", "0.05"]
        with suppress(UserError):
            split(trace, _HELD_OUT, fleet.settings)
            options += ["--hold-out", str(_HELD_OUT)]
        return self.command("tune", *options)

    def method(self, fleet: Config) -> Method:
        if self.stride and not self.window:
            raise UserError("--stride needs --window.")
        signals = [
            signal.name
            for signal in (*fleet.model.signals, CAPACITY, LIMIT, *signals_of_features())
        ]
        ahead = {}
        for option in self.foresight:
            signal, _, duration = (part.strip() for part in option.partition("="))
            try:
                if signal not in signals:
                    raise ValueError(f"the signal is one of {', '.join(signals)}")
                ahead[signal] = parse_duration(duration)
            except ValueError as error:
                raise UserError(f"--foresight {option}: {error}. An example: price=24h") from None
        return Method(self.window, self.stride, ahead, fleet.benchmark, self.live, self._plant())

    def _plant(self) -> Plant | None:
        if self.plant is None:
            if self.meters:
                raise UserError("--meters needs --plant.")
            return None
        try:
            delay = math.inf if self.meters == "off" else parse_duration(self.meters or "0")
        except ValueError as error:
            raise UserError(f"--meters: {error}, or off.") from None
        return Plant(load_config(self.plant, environment={}).settings, delay)


def run_with_progress(
    tasks: Sequence[Task], trace: Trace, workers: int | None, cluster: str | None
) -> list[Figures]:
    figures = []
    with progress("Replaying", len(tasks)) as advance:
        for each in run_tasks(tasks, trace, workers, cluster):
            figures.append(each)
            advance(1)
    return figures


def checked_policies(named: Sequence[str], report: Path | None) -> list[str]:
    """A wrong name or a missing extra is reported before the work, not after it."""
    policies = list(dict.fromkeys(name.strip().lower() for name in named))
    for policy in policies:
        if policy not in POLICIES:
            hint = did_you_mean(policy, POLICIES) or f" Use one of {', '.join(POLICIES)}."
            raise UserError(f"--policy {excerpt(policy)} is unknown.{hint}")
        if policy in OFFLINE:
            import_module("cvxpy")
    if report:
        import_module("matplotlib")
    return policies
