"""How overlapping readings of a meter become one profile. Times are small numbers of seconds."""

from itertools import permutations

import pytest

from fairobd.inputs.series import Reading
from fairobd.ledger.books import Entry
from fairobd.ledger.measurements import Profile, as_pieces

# Each case has readings as (time, value, duration, issued), and the profile as (start, end, value).
CASES = {
    "a longer one spreads what is left": (
        [(0, 3, 4, None), (1, 6, 1, None)],
        [(0, 1, 2), (1, 2, 6), (2, 4, 2)],
    ),
    "finer ones that cover it all stand": (
        [(0, 9, 2, None), (0, 1, 1, None), (1, 3, 1, None)],
        [(0, 1, 1), (1, 2, 3)],
    ),
    "one that was issued later scales them": (
        [(0, 4, 2, 9), (0, 1, 1, 5), (1, 3, 1, None)],
        [(0, 1, 2), (1, 2, 6)],
    ),
    "but not those that are later still": (
        [(0, 4, 2, 9), (0, 1, 1, 10), (1, 3, 1, 5)],
        [(0, 1, 1), (1, 2, 7)],
    ),
    "a later total that they exceed still stands": (
        [(0, 1, 4, 9), (0, 10, 1, 5)],
        [(0, 1, 4), (1, 4, 0)],
    ),
    "a later total replaces zeros": (
        [(0, 4, 2, 9), (0, 0, 1, 5), (1, 0, 1, 5)],
        [(0, 1, 4), (1, 2, 4)],
    ),
    "three levels": (
        [(0, 2, 8, None), (0, 3, 4, None), (0, 6, 1, None)],
        [(0, 1, 6), (1, 4, 2), (4, 8, 1)],
    ),
    "a moving average holds until the next": (
        [(0, 1, 5, None), (1, 2, 5, None)],
        [(0, 1, 1), (1, 6, 2)],
    ),
    "one that is cut to the span of a shorter one gives way to it": (
        [(0, 7, 1, None), (0, 1, 2, None), (1, 2, 2, None)],
        [(0, 1, 7), (1, 3, 2)],
    ),
    "without a duration, until the next or the round's end": (
        [(0, 1, None, None), (4, 2, None, None)],
        [(0, 4, 1), (4, 10, 2)],
    ),
}


@pytest.mark.parametrize(("readings", "expected"), CASES.values(), ids=CASES)
def test_in_any_order(readings, expected):
    for order in permutations(Reading(*each) for each in readings):
        profile = Profile(as_pieces(Entry(each, each.end(10)) for each in order), {})
        assert [piece[:3] for piece in profile.within(0, 99)] == expected
