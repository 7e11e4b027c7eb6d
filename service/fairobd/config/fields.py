"""The kinds of value that settings take."""

import math
import unicodedata
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
)

from fairobd.errors import excerpt
from fairobd.times import DAY, format_duration, parse_duration, parse_zone
from fairobd.units import LARGEST_VALUE


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def number_or(*words: str) -> Callable[[object], float | str]:
    """Return a validator for a number or one of `words`, with one error message for both."""

    def check(value: object) -> float | str:
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        if value == math.inf and "inf" in words:
            return "inf"
        try:
            number = math.nan if isinstance(value, bool) else float(str(value))
        except ValueError:
            number = math.nan
        if not 0 <= number <= LARGEST_VALUE:
            choices = "".join(f' or "{word}"' for word in words)
            raise ValueError(f"must be a number from 0 to 1e12{choices}, not {excerpt(value)}")
        return number

    return check


def _no_truth_value(value: object) -> object:
    """pydantic alone would take true for 1."""
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _topic_level(name: str) -> str:
    # Brokers drop a client whose topic holds a control character or a noncharacter.
    unfit = any(
        unicodedata.category(letter) in ("Cc", "Cs")
        or ord(letter) & 0xFFFE == 0xFFFE
        or "\ufdd0" <= letter <= "\ufdef"
        for letter in name
    )
    if unfit or not name.strip() or set(name) & set("/+#") or len(name) > 200:
        raise ValueError(
            f"{excerpt(name)} cannot be a name; use 1 to 200 characters without / + # "
            "or control characters"
        )
    return name


def _zone(name: str) -> str:
    parse_zone(name)
    return name


def _date(value: object) -> date:
    """pydantic alone would take a number, such as 20261225, for Unix seconds."""
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f'{excerpt(value)} is not a date like "2026-12-25"') from None


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Amount = Annotated[float, BeforeValidator(number_or())]
Positive = Annotated[Amount, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_no_truth_value)]
Value = Annotated[
    float, Field(ge=-LARGEST_VALUE, le=LARGEST_VALUE), BeforeValidator(_no_truth_value)
]
Name = Annotated[str, AfterValidator(_topic_level)]
Zone = Annotated[str, AfterValidator(_zone)]
Date = Annotated[date, BeforeValidator(_date)]
File = Annotated[Path, AfterValidator(_beside_the_file)]
Duration = Annotated[
    float, BeforeValidator(parse_duration), Field(le=36_500 * DAY), PlainSerializer(format_duration)
]
