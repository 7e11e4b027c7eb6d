"""What became of the limits, in words."""

from collections.abc import Sequence

from fairobd.errors import counted, plain
from fairobd.features.limits.books import Outcome
from fairobd.ledger.evidence.coverage import WELL_COVERED
from fairobd.times import readable_time
from fairobd.views.figures import Listing, utc_span

_BY_THE_MODEL = (
    " No meter covers that time. The figure is the model's, and includes power that could not "
    "move, such as for jobs."
)


def finding(outcomes: Sequence[Outcome]) -> str:
    missed = [each for each in outcomes if each.missed_by]
    unknown = sum(each.highest is None for each in outcomes)
    counts = {
        "kept": len(outcomes) - len(missed) - unknown,
        "missed": len(missed),
        "with no meter to tell": unknown,
    }
    parts = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    worst = f" {about_a_miss(max(missed, key=lambda x: x.missed_by))}" if missed else ""
    return f"{counted(len(outcomes), 'limit')} at the meter: {parts}.{worst}"


def about_a_miss(outcome: Outcome) -> str:
    assert outcome.highest
    source = _BY_THE_MODEL if outcome.highest.is_modelled else ""
    return (
        f"{outcome.limit.site} missed its limit of {plain(outcome.megawatts)} MW by "
        f"{plain(outcome.missed_by, 4)} MW at {readable_time(outcome.highest.start)}.{source}"
    )


def listing(outcomes: Sequence[Outcome]) -> Listing:
    rows = [
        [
            each.limit.site,
            f"{plain(each.megawatts)} MW",
            _outcome(each),
            utc_span(each.limit.start, each.limit.end),
            "an override" if each.limit.id else "the signal",
            f"{plain(each.highest.megawatts, 5)} MW"
            if each.highest and not each.highest.is_modelled
            else "–",
        ]
        for each in outcomes
    ]
    return Listing(["site", "limit", "outcome", "when", "from", "highest reading"], rows, (2, 3, 4))


def sentence(outcome: Outcome) -> str:
    """A row of the listing, for a site's statement."""
    when = utc_span(outcome.limit.start, outcome.limit.end)
    return f"The limit of {plain(outcome.megawatts)} MW from {when}: {_outcome(outcome)}."


def _outcome(outcome: Outcome) -> str:
    if outcome.highest is None:
        return "no meter to tell"
    if outcome.missed_by:
        source = ", by the model" if outcome.highest.is_modelled else ""
        return f"missed by {plain(outcome.missed_by, 4)} MW{source}"
    if outcome.metered_share < WELL_COVERED:
        return f"kept in the {outcome.metered_share:.0%} of its time that is metered"
    return "kept"
