"""Works out a row's facts from all the readings that there are for it.

The result does not depend on the order in which readings arrived, so repeats and corrections need
no special cases.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

from fairobd.core.arrays import vector
from fairobd.inputs.inbox import is_sample
from fairobd.inputs.series import Series, Stretch, mean_of
from fairobd.inputs.signals import LOAD, USAGE, entry_of
from fairobd.ledger import baseline
from fairobd.ledger.books import Entry, Readings
from fairobd.ledger.measurements import (
    Piece,
    Profile,
    comes_from_within,
    cut_to,
    gaps,
    seconds_of,
    total_of,
)
from fairobd.ledger.rows import Row

# A meter is in doubt below these shares of the site's idle power, and of what it should draw.
_LEAST_OF_IDLE, _LEAST_OF_EXPECTED = 0.5, 0.1
# Below this share of a full site, a load or a draw counts as zero.
_NEGLIGIBLE = 0.01
# A reading that overlaps another round by less than this share of a round does not count as shared.
_LEAST_OVERHANG = 0.05


def settle_rates(rows: Sequence[Row], readings: Readings) -> None:
    """Update the rows' rates. The rows share one model. A rate with no readings is unchanged."""
    model, columns = rows[0].model, rows[0].model.columns
    fees = model.fees.means(*vector([(row.start, row.end) for row in rows]).T)
    for name in readings.keys() & columns.index.keys():
        by_length = {n: _series_of(readings[name], n) for n in {row.round_length for row in rows}}
        column = columns.index[name]
        for row, fee in zip(rows, fees[:, column].tolist(), strict=True):
            if stretches := _stretches_in(row, by_length[row.round_length]):
                covered = sum(each.seconds for each in stretches)
                row.facts.values[column] = mean_of(stretches) + fee
                row.facts.known[column] = covered / row.seconds


def settle_measurements(rows: Sequence[Row], profiles: Mapping[str, Profile]) -> None:
    """Update the rows' loads and metered power.

    The rows share one model. For each site in it, `profiles` has both the load and the meter.
    """
    model, nothing = rows[0].model, Profile((), {})
    for row in rows:
        if model.bills_intervals and any(_changes_within(row, each) for each in profiles.values()):
            row.make_parts()
    with_parts = [row.with_parts() for row in rows]
    for name in {entry_of(series) for series in profiles} & model.settings.site_index.keys():
        site = model.settings.site_index[name]
        load = profiles.get(f"{LOAD.name}/{name}", nothing)
        meter = profiles.get(f"{USAGE.name}/{name}", nothing)
        for row, *parts in with_parts:
            pieces = meter.within(row.start, row.end)
            believed = [piece for piece in pieces if not _is_in_doubt(row, site, load, piece)]
            _settle_load(row, site, load)
            _settle_meter(row, site, load, pieces, believed)
            for part in parts:
                span = part.start, part.end
                _settle_load(part, site, load)
                _settle_meter(part, site, load, cut_to(pieces, *span), cut_to(believed, *span))
    for row in chain.from_iterable(with_parts):
        if model.splits_a_total and not row.is_shadow and row.facts.load_share.any():
            row.facts.baseline = baseline.for_measured_load(row)


def _changes_within(row: Row, profile: Profile) -> bool:
    return any(piece.seconds < row.seconds for piece in profile.within(row.start, row.end))


def _series_of(entries: Iterable[Entry], round_length: int) -> Series:
    series = Series(round_length)
    for entry in entries:
        series.add(entry.reading)
    return series


def _stretches_in(row: Row, series: Series) -> list[Stretch]:
    """A sample from just before a round holds until the round's own first reading."""
    stretches = series.stretches(row.start, row.end)
    if stretches and stretches[0].start > row.start and not row.is_downtime:
        settings, sample = row.model.settings, series.last_before(row.start)
        if sample and sample.time > row.start - settings.wall_grace and is_sample(sample, settings):
            return [Stretch(row.start, stretches[0].start, sample), *stretches]
    return stretches


def _settle_load(row: Row, site: int, load: Profile) -> None:
    if pieces := load.within(row.start, row.end):
        row.facts.load[site] = _mean_load(row, site, load, row.start, row.end)
        row.facts.load_share[site] = seconds_of(pieces) / row.seconds
        row.facts.load_spread_since[site] = _spread_since(row, pieces)


def _settle_meter(
    row: Row, site: int, load: Profile, pieces: list[Piece], believed: list[Piece]
) -> None:
    if not pieces:
        return
    facts, metered = row.facts, seconds_of(believed)
    unmetered_load = sum(
        (end - start) * _mean_load(row, site, load, start, end)
        for start, end in gaps(believed, row.start, row.end)
    )
    facts.doubted_share[site] = (seconds_of(pieces) - metered) / row.seconds
    facts.meter_share[site] = metered / row.seconds
    facts.meter_spread_since[site] = _spread_since(row, believed)
    if believed:
        facts.power[site] = total_of(believed) / metered
        facts.metered_load[site] = (facts.load[site] * row.seconds - unmetered_load) / metered
        facts.metered_extra[site] = _mean_extra(row, site, believed)
    else:
        facts.power[site] = facts.metered_load[site] = facts.metered_extra[site] = 0


def _is_in_doubt(row: Row, site: int, load: Profile, piece: Piece) -> bool:
    """Whether a meter reads so low that it is more likely dead than right."""
    model = row.model
    capacity, extra = model.limits.capacity[site], _mean_extra(row, site, [piece])

    def power(load: float) -> float:
        return float(model.power(vector(load), extra, site))

    idle, full = min(power(0), model.idle_power[site]), power(capacity)
    if piece.value >= max(_LEAST_OF_IDLE * idle, _LEAST_OF_EXPECTED * full):
        return False

    measured = load.within(piece.start, piece.end)
    if any(gaps(measured, piece.start, piece.end)):
        measured = []
    negligible = _NEGLIGIBLE * model.settings.full_draw(model.settings.sites[site])
    has_no_load = measured and total_of(measured) / piece.seconds <= _NEGLIGIBLE * capacity
    if has_no_load and extra <= negligible:
        return False  # The load readings confirm it: the site may well be switched off.

    expected = power(_least_load(row, site, piece, measured))
    # A long reading is a mean over other rounds too, in which the site may have drawn nothing.
    expected *= piece.seconds / piece.reading_seconds
    is_far_below = expected > negligible and piece.value < _LEAST_OF_EXPECTED * expected
    return bool(is_far_below or piece.value < _LEAST_OF_IDLE * idle)


def _least_load(row: Row, site: int, piece: Piece, measured: Sequence[Piece]) -> float:
    """The lowest load that the site can be assumed to have carried during this meter piece."""
    # A shadow's decisions say nothing of the real fleet.
    decided = 0.0 if row.is_shadow else _mean_expected(row, site, piece.start, piece.end)
    if not measured:
        return decided
    mean = total_of(measured) / piece.seconds
    own_time = piece._replace(reading_start=piece.start, reading_end=piece.end)
    if all(comes_from_within(each, own_time) for each in measured):
        return mean
    # A longer load reading is a mean over other times too, so the load now may have been lower.
    return min(mean, decided)


def _mean_load(row: Row, site: int, load: Profile, start: float, end: float) -> float:
    measured = load.within(start, end)
    unmeasured = sum(
        (until - since) * _mean_expected(row, site, since, until)
        for since, until in gaps(measured, start, end)
    )
    return (total_of(measured) + unmeasured) / (end - start)


def _mean_expected(row: Row, site: int, start: float, end: float) -> float:
    total = 0.0
    for seconds, phase in row.phases_within(start, end):
        total += seconds * float(row.expected(phase.allocation, phase.baseline)[site])
    return total / (end - start)


def _mean_extra(row: Row, site: int, pieces: Sequence[Piece]) -> float:
    """The real fleet's extra power during these pieces."""
    if not any(phase.extra for phase in row.phases):
        return 0.0
    total = sum(x.seconds * _decided_extra(row, site, x.start, x.end) for x in pieces)
    if row.model.has_reported_power:  # That is known only as a mean for each part.
        whole, *parts = row.with_parts()
        for part in parts or [whole]:
            in_all = float(row.expected(part.facts.extra, part.facts.baseline_extra)[site])
            reported = in_all - _decided_extra(row, site, part.start, part.end)
            total += reported * seconds_of(cut_to([*pieces], part.start, part.end))
    return total / seconds_of(pieces)


def _decided_extra(row: Row, site: int, start: float, end: float) -> float:
    extra = row.decided_extra(start, end)
    return float(row.expected(extra.own, extra.baseline)[site])


def _spread_since(row: Row, pieces: Sequence[Piece]) -> float:
    """The start of the earliest reading that is shared between this round and others, or 0."""
    least = _LEAST_OVERHANG * row.round_length
    starts = []
    for piece in pieces:
        overhang_before = row.start - piece.reading_start
        overhang_after = piece.reading_end - (row.start + row.round_length)
        if piece.seconds > least and max(overhang_before, overhang_after) > least:
            starts.append(piece.reading_start)
    return min(starts, default=0.0)
