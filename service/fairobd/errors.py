"""Errors that are somebody's mistake and not a bug, so they come without a traceback."""

import difflib
import errno
import math
from collections.abc import Iterable

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
FREE_SOME_SPACE = "Free some space on that disk"


class UserError(Exception):
    """A user's mistake.

    The message names the place and the remedy, and the command exits with 2.
    """


class Refused(ValueError):
    """A message is not accepted. The reason goes back to its sender."""


def cannot_write(place: object, error: OSError, remedy: str = "Choose another path") -> UserError:
    """`remedy` is for a wrong path. A full disk has a remedy of its own."""
    advice = FREE_SOME_SPACE if error.errno in NO_ROOM else remedy
    return UserError(f"Cannot write {place}: {error.strerror}. {advice}.")


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the nearest choice, or nothing when none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold()[:100], by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def excerpt(value: object, length: int = 60) -> str:
    """A user's value, quoted and cut short enough for a message."""
    text = repr(value[: length + 1] if isinstance(value, str | bytes) else value)
    return text if len(text) <= length else text[: length - 1] + "…"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def plain(number: float, digits: int = 6) -> str:
    """A number as people write it: no exponent, no trailing zeros, and all its whole digits."""
    if not math.isfinite(number):
        return str(number)
    places = max(0, digits - 1 - math.floor(math.log10(abs(number) or 1)))
    text = f"{number:z,.{min(places, 12)}f}"
    return text.rstrip("0").rstrip(".") if places else text


def some(names: Iterable[str], most: int = 3) -> str:
    names = list(names)
    listed = ", ".join(names[:most])
    return f"{listed} and {len(names) - most} more" if len(names) > most else listed
