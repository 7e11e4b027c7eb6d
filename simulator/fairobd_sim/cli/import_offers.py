"""Turns a refused or doubtful import into whole commands, each tried on the file."""

import shlex
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from time import monotonic

from fairobd.errors import UserError
from fairobd.sources.exports.request import Request
from fairobd.sources.refusals import Unsettled, Way

SECONDS_TO_TRY = 30
_MOST_OFFERS, _MOST_TRIALS = 4, 40
_FLAGS = ("sum", "counter", "count")
_PIPE = "No command was tried, since a pipe can be read only once. Save it as a file to get one."
_TOO_SLOW = "The file takes too long to read for commands to be tried. Import a part to get one."


class Trials:
    """Follows a refusal's ways, and those of the refusals that they lead to."""

    def __init__(self, attempt: Callable[[Request], None], request: Request, file: Path):
        """`attempt` raises unless a request gives sound data. The file is read next, and timed."""
        self._attempt, self._request, self._file = attempt, request, file
        self._began = monotonic()
        self._longest = self._deadline = 0.0
        self._tried: list[Way] = []
        self._obstacles: list[str] = []

    def advice(self, refusal: Unsettled) -> str:
        if excuse := self._start():
            return f"{refusal.problem}\n{excuse}" + _untried(refusal)
        offers = list(islice(self._offers(refusal, {}, [refusal.problem]), _MOST_OFFERS))
        if offers:
            problems = dict.fromkeys(problem for _, met in offers for problem in met)
            heading = "Tried on this file, and found to work"
            heading += " (the likeliest first):" if len(offers) > 1 else ":"
            return "\n".join([*problems, heading, *(command for command, _ in offers)])
        if self._is_out_of_time():
            return f"{refusal.problem}\n{_TOO_SLOW}" + _untried(refusal)
        outcome = self._obstacles[0] if self._obstacles else "No other options were found to work."
        return f"{refusal.problem}\n{outcome}"

    def obstacle_to(self, changes: Way) -> str | None:
        """Why a command with these changes cannot be offered, or None if it works."""
        if excuse := self._start():
            return excuse
        try:
            self._try(changes)
        except UserError as error:
            return f"With that, the import stops: {error}"
        return None

    def _start(self) -> str | None:
        """Starts the time for trials, and says why if there can be none."""
        self._longest, self._deadline = monotonic() - self._began, monotonic() + SECONDS_TO_TRY
        if not self._file.is_file():
            return _PIPE
        return _TOO_SLOW if self._is_out_of_time() else None

    def _offers(
        self, refusal: Unsettled, so_far: Way, problems: list[str]
    ) -> Iterator[tuple[str, list[str]]]:
        """Each command that works, with the problems that it settles."""
        for way in refusal.ways:
            if len(self._tried) >= _MOST_TRIALS or self._is_out_of_time():
                return
            changes = {**so_far, **way}
            if changes in self._tried or not _can_be_typed(changes):
                continue
            try:
                self._try(changes)
            except UserError as error:
                problem = error.problem if isinstance(error, Unsettled) else str(error)
                if isinstance(error, Unsettled):
                    yield from self._offers(error, changes, [*problems, problem])
                options = " and ".join(map(_option, filter(changes.get, changes)))
                tried = f"With {options}" if options else "Without that option"
                self._obstacles.append(f"{tried}, the import stops too: {problem}")
            else:
                yield _command(changes), problems

    def _try(self, changes: Way) -> None:
        self._tried.append(changes)
        began = monotonic()
        try:
            self._attempt(replace(self._request, notes=[], warnings=[], **changes))
        finally:
            self._longest = max(self._longest, monotonic() - began)

    def _is_out_of_time(self) -> bool:
        return monotonic() + self._longest > self._deadline


def _untried(refusal: Unsettled) -> str:
    """Names the options that matter. A value for them, such as a column, would be a guess."""
    options = dict.fromkeys(_option(field) for way in refusal.ways for field in way)
    return f" The options that may settle it: {', '.join(options)}." if options else ""


def _can_be_typed(changes: Way) -> bool:
    names = (name for name, _ in changes.get("where", ()))
    return _command(changes).isprintable() and not any("=" in name for name in names)


def _option(field: str) -> str:
    return f"--{field.replace('_', '-')}"


def _command(changes: Way) -> str:
    """The command that was run, with these options in the place of their earlier values."""
    replaced = {_option(field) for field in changes if field not in _FLAGS}
    flags = {f"--{no}{field}" for field in changes if field in _FLAGS for no in ("", "no-")}
    kept, arguments = [], iter(sys.argv[1:])
    for argument in arguments:
        if argument in replaced:
            next(arguments, None)
        elif argument not in flags and argument.partition("=")[0] not in replaced:
            kept.append(argument)
    end = kept.index("--") if "--" in kept else len(kept)
    return shlex.join(["fairobd", *kept[:end], *_typed(changes), *kept[end:]])


def _typed(changes: Way) -> Iterator[str]:
    for field, value in changes.items():
        if field == "counter" and value is False:
            yield "--no-counter"
        elif field in _FLAGS:
            yield from [_option(field)] if value else []
        else:
            # A header may span lines. Names match whatever their spacing is.
            for text in map("=".join, value) if field == "where" else [value]:
                yield from (_option(field), text if text.isprintable() else " ".join(text.split()))
