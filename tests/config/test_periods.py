"""Days, months and dates are read as they were meant, or refused."""

import pytest
from pydantic import ValidationError

from fairobd.config.periods import Period


@pytest.mark.parametrize(
    ("key", "text", "meant"),
    [
        ("months", "june to september", "jun-sep"),
        ("months", "Sept. – May", "sep-may"),
        ("months", "6 through 9", "jun-sep"),
        ("months", ["June", "aug", 7], "jun-aug"),
        ("days", "mon to fri", "mon-fri"),
        ("days", "Saturdays, Sundays", "sat-sun"),
        ("days", "tues-thurs", "tue-thu"),
        ("dates", "June 15 - September 15", "jun 15-sep 15"),
        ("dates", "20 dec to 10 jan", "dec 20-jan 10"),
        ("dates", ["jul 4", "feb 29"], "feb 29,jul 4"),
    ],
)
def test_what_is_plain_is_read_and_survives_the_store(key, text, meant):
    period = Period(**{key: text})
    assert period.in_words() == meant
    assert Period.model_validate_json(period.model_dump_json()) == period


@pytest.mark.parametrize(
    ("key", "text", "advice"),
    [
        ("months", "jun 15-sep 15", "under dates"),
        ("months", "june july", "like"),
        ("months", "jun/sep", "like"),
        ("months", "jun and sep", "like"),
        ("months", "marketing", "like"),
        ("months", True, "like"),
        ("days", "sat/sun", '"sat,sun"'),
        ("days", "monthly", "like"),
        ("days", "mon..fri", "like"),
        ("days", "mon 9-fri 5", "like"),
        ("dates", "jun-sep", "jun 15-sep 15"),
        ("dates", "jun 15-30", "like"),
        ("dates", "jun 31", "like"),
        ("dates", "jun 15 2026", "any year"),
        ("dates", "2026-06-15", "any year"),
        ("dates", "", "like"),
    ],
)
def test_the_rest_is_refused(key, text, advice):
    with pytest.raises(ValidationError, match=advice):
        Period(**{key: text})
