"""The code of an earlier release, to be run beside today's."""

import math
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import PIPE
from tempfile import TemporaryDirectory

from benchmarks.measuring import side_by_side

COMMITS = {"0.1.0": "8b9c400", "0.2.0": "dcee682", "0.3.0": "5c0c5f7"}


@contextmanager
def unpacked(version: str) -> Iterator[str]:
    """Its folder."""
    with TemporaryDirectory() as folder:
        packed = subprocess.check_output(["git", "archive", COMMITS[version]])
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        yield folder


def environment_for(root: str) -> dict[str, str]:
    """For a process that runs the code in this folder. It may keep its compiled files."""
    paths = f"{root}/service:{root}/simulator:{root}"
    return os.environ | {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": ""}


def against_release(version: str, script: str, repeats: int, within: float) -> tuple[float, float]:
    """The seconds that a script's work takes today, and in the release.

    For each line that the script reads, it does the work once and prints the result. The two
    results must be `within` that share of each other.
    """
    with unpacked(version) as folder, ExitStack() as stack:

        def worker(root: str) -> Callable[[], float]:
            process = subprocess.Popen(
                [sys.executable, "-c", script], stdin=PIPE, stdout=PIPE, bufsize=0,
                env=environment_for(root), cwd=root,
            )  # fmt: skip
            stack.enter_context(process)
            return lambda: process.stdin.write(b"\n") and float(process.stdout.readline())

        sides = worker(str(Path.cwd())), worker(folder)
        assert math.isclose(*(side() for side in sides), rel_tol=within)
        ours, theirs = side_by_side(*sides, repeats=repeats)
    return ours, theirs


def replayer(settings: str, rounds: int, policy: str) -> str:
    """A script for `against_release`. `settings` is Python, and may use the benchmarks' fleets."""
    return f"""
import sys
from benchmarks.charges import charged
from benchmarks.measuring import fleet_of
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.synthetic import synthetic_trace
settings = {settings}
trace = synthetic_trace(settings, {rounds})
for _ in sys.stdin:
    print(replay(settings, trace, [{policy!r}], Method())[0].total, flush=True)
"""
