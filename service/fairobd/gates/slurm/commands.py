"""Runs squeue and scontrol. Nothing goes through a shell."""

import asyncio
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby, islice
from subprocess import PIPE

from fairobd.gates.scheduler import SchedulerError

TIMEOUT = 30.0
_LINES_IN_A_CALL = 200
_PLAIN_WORD = re.compile(r"[\w=:,;.+\[\]-]{1,500}", re.ASCII)
_RIGHTS = "Run the gate as the SlurmUser, or as a user with AdminLevel=Administrator."

Command = tuple[str, ...]


async def squeue(columns: str, *options: str) -> str:
    # Other users can read a command line, but not the environment.
    output, failure = await _run("squeue", "--noheader", "--all", *options, SQUEUE_FORMAT2=columns)
    if failure:
        raise SchedulerError(f"squeue failed: {' '.join(failure.split()):.300}")
    return output


async def scontrol(commands: Sequence[Command]) -> list[str]:
    """Runs them in order, many in each process. Returns a sentence for each refusal."""
    failures = []
    for is_plain, alike in groupby(commands, _is_plain):
        while batch := [*islice(alike, _LINES_IN_A_CALL if is_plain else 1)]:
            text = "".join(f"{' '.join(each)}\n" for each in batch) if is_plain else ""
            _, failure = await _run("scontrol", *(() if is_plain else batch[0]), text=text)
            failures += failure.splitlines()
    return [*map(_refusal, failures)]


def _is_plain(command: Command) -> bool:
    """What scontrol reads from its input goes through a line editor, and keeps its quotes."""
    return all(map(_PLAIN_WORD.fullmatch, command))


def _refusal(line: str) -> str:
    lacks_rights = "permission denied" in line or "Invalid user id" in line
    return f"Slurm refused a call: {line:.300}." + f" {_RIGHTS}" * lacks_rights


async def _run(program: str, *arguments: str, text: str = "", **settings: str) -> tuple[str, str]:
    """Its output, and why it failed if it did."""
    # A user's own defaults could hide jobs, and local times are ambiguous when the clocks change.
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCONTROL_"))}
    environment = kept | settings | {"SLURM_TIME_FORMAT": "%s", "TZ": "UTC0", "LC_ALL": "C"}
    try:
        process = await asyncio.create_subprocess_exec(
            program, *arguments, stdin=PIPE, stdout=PIPE, stderr=PIPE, env=environment
        )
    except OSError as error:
        raise SchedulerError(
            f"{program} cannot be run ({error.strerror}). Put Slurm's commands on the PATH."
        ) from None
    try:
        async with asyncio.timeout(TIMEOUT):
            output, errors = map(os.fsdecode, await process.communicate(text.encode()))
    except TimeoutError:
        raise SchedulerError(f"{program} had no answer from Slurm in {TIMEOUT:g} s") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
    if process.returncode == 0:
        return output, ""
    return output, errors.strip() or f"{program} exited with {process.returncode}"
