"""A file that keeps standard time all year, but is given a zone with daylight saving."""

# ruff: noqa: F811

import shlex
from datetime import datetime, timedelta

import pytest

from tests.sources.test_exports import export  # noqa: F401
from tests.sources.test_import_offers import USAGE, offers
from tests.support.cli import refusal, run

SPRING, AUTUMN = map(datetime.fromisoformat, ("2026-03-08", "2026-11-01"))
CHICAGO = ["--timezone", "America/Chicago"]


def mornings(header, minutes, *days):
    """Five hours from each midnight, whose value is one more than the hour on the file's clock."""
    step = timedelta(minutes=minutes)
    starts = [day + n * step for day in days for n in range(300 // minutes)]
    shift = step if header == "end" else timedelta()
    return f"{header},MW" + "".join(f"|{time + shift},{time.hour + 1}" for time in starts)


@pytest.mark.parametrize(
    "text",
    [
        mornings("start", 15, SPRING),
        mornings("end", 15, SPRING),
        mornings("end", 30, SPRING),
        mornings("start", 60, SPRING, AUTUMN),
    ],
    ids=["quarters", "their ends", "halves", "hours of both seasons"],
)
def test_it_is_refused_and_offered_the_winter_offset(export, text):
    [command] = offers(refusal("import", export(text), *USAGE, *CHICAGO))
    # 04:00 in Central Standard Time is 10:00 UTC.
    assert "2026-03-08T10:00:00Z,5\n" in run(*shlex.split(command)[1:]).stdout


def test_autumn_alone_gets_a_warning_unless_an_hour_comes_twice(export):
    text = mornings("start", 60, AUTUMN)
    assert "Warning: The clocks" in run("import", export(text), *USAGE, *CHICAGO).stderr
    text = text.replace(",2|", ",2|2026-11-01 01:00:00,9|")
    assert "Warning" not in run("import", export(text), *USAGE, *CHICAGO).stderr


@pytest.mark.parametrize("days", [[SPRING], [SPRING, AUTUMN]], ids=["spring", "no hour twice"])
def test_one_stray_quarter_is_left_out(export, days):
    rows = mornings("start", 15, *days).split("|")
    done = run("import", export("|".join(rows[:10] + rows[13:])), *USAGE, *CHICAGO)
    assert "2026-03-08T09:00:00Z,5\n" in done.stdout  # 04:00 in Central Daylight Time.
    assert "Left out 1 row" in done.stderr
