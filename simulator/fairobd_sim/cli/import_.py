"""`fairobd import`. It solves nothing, so it loads neither the models nor their solvers."""

import math
import re
import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from fairobd.cli.output import printable, refuse_unwritable
from fairobd.config.outline import Outline, read_outline
from fairobd.errors import UserError, excerpt
from fairobd.inputs.curves import STEP
from fairobd.inputs.limits import LimitReadings
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import BUILT_IN, PRICE, Signal, column_form
from fairobd.sources.exports.converting import asks_for_conversion, to_money_per_mwh
from fairobd.sources.exports.intervals import refuse_long_span, round_means
from fairobd.sources.exports.publishers import with_habits
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.exports.series.levels import MEGAWATTS
from fairobd.sources.exports.values import Series, combined, parts_of
from fairobd.sources.formats.opening import read_export
from fairobd.sources.refusals import Unsettled
from fairobd.times import HOUR, format_time, next_round_start, parse_duration, round_start
from fairobd.units import LARGEST_VALUE, is_emission_rate
from fairobd_sim.cli import import_advice
from fairobd_sim.cli.import_offers import Trials
from fairobd_sim.cli.options import tell
from fairobd_sim.cli.progress import progress
from fairobd_sim.traces import merging


class _Read(NamedTuple):
    series: Series
    values: dict[int, float]  # Before the factor.
    factor: float
    request: Request  # With the habits of the file's publisher.


def import_column(
    file: Path,
    name: str,
    request: Request,
    *,
    count: bool,
    peak: float | None,
    into: Path | None,
    config: Path | None,
) -> None:
    signal = _signal_of(name)
    request = replace(request, count=count).for_signal(signal)
    refuse_unwritable([into], inputs=[file])
    fleet = read_outline(config, into)

    def attempt(changed: Request) -> None:
        _refuse_unsound(_read(file, signal, changed, peak, fleet), signal)

    trials = Trials(attempt, request, file)
    try:
        series, values, factor, request = _read(file, signal, request, peak, fleet)
    except Unsettled as refusal:
        raise UserError(trials.advice(refusal)) from None
    cells = merging.cells_of(_scaled(values, factor))

    notes = request.notes
    if peak is not None or request.scale != 1:
        notes.append(_about_the_producer(name, factor * request.scale, series, request))
    columns: list[str] = []
    if into:
        said, columns = merging.merge_into(into, name, cells, request.round)
        notes += said
    else:
        notes += merging.describe_gaps(name, list(cells), request.round)
        merging.write_columns(sys.stdout, [(name, cells)])
        sys.stdout.flush()  # Keeps the warnings last when both streams share a pipe.
    imported = import_advice.Imported(name, signal, series, values, peak is not None)
    warnings = import_advice.warnings(imported, request, fleet, columns, trials.obstacle_to)
    for line in dict.fromkeys(notes + warnings):
        tell(printable(line))


def _read(
    file: Path, signal: Signal, request: Request, peak: float | None, fleet: Outline | None
) -> _Read:
    _refuse_clashing_options(request)
    if request.count:
        series = _counted(file, request)
    else:
        export = read_export(file, request)
        request = with_habits(export, request)
        series = combined(parts_of(export, request), request)
    if request.kind is Kind.CAPACITY:
        values = _changes(series.readings)
    elif request.kind is Kind.LIMIT:
        values = _lowest_limits(series.readings, request.round)
    elif request.count:
        values = {int(each.time): each.value for each in series.readings}
    elif signal.is_a_curve:  # A round's mean would hide which quarter of an hour was the peak.
        step = math.gcd(HOUR, *(round(each.time / STEP) * STEP for each in series.readings))
        values = round_means(series.readings, step)
    else:
        values = round_means(series.readings, request.round)
    factor = _factor_to_the_fleets_unit(series, request, fleet)
    if peak is not None:
        factor = _factor_to_peak(values, peak, request)
    return _Read(series, values, factor, request)


def _refuse_unsound(read: _Read, signal: Signal) -> None:
    """A user may import such values, but they are never offered."""
    unit = read.series.unit
    if not any(_scaled(read.values, read.factor).values()):
        raise UserError("All the values are zero.")
    if read.request.kind.is_in_megawatts and unit is None and abs(read.request.scale) == 1:
        raise UserError("The file names no unit. Give it with --unit.")
    if signal is PRICE and is_emission_rate(unit or ""):
        raise UserError(f"The values are in {unit}, which is no price.")


def _signal_of(name: str) -> Signal:
    def among(signals: tuple[Signal, ...]) -> Signal | None:
        start = re.sub(r":[^/+#]+$", ":", name)
        forms = ((re.sub("[A-Z_]+$", "", column_form(each)), each) for each in signals)
        return next((each for form, each in forms if form == start and name.isprintable()), None)

    if signal := among(BUILT_IN):
        return signal
    from fairobd.models.choice import all_signals  # A model may bring a signal of its own.

    if signal := among(all_signals()):
        return signal
    forms = dict.fromkeys(map(column_form, all_signals()))
    raise UserError(f"--as {excerpt(name)} must be one of {', '.join(forms)}.")


def _refuse_clashing_options(request: Request) -> None:
    if request.count and (request.column or request.counter or request.sum or request.hold):
        raise UserError("--count counts rows, so it takes no --column, --counter, --sum or --hold.")
    named = [value for option, value in pairwise(sys.argv) if option == "--column"]
    if request.sum and len(named) > 1 and request.column == named[-1]:
        ways = [{"column": " + ".join(named)}]
        raise Unsettled("Only the last --column counts. Name the columns to add at once.", "", ways)
    if (request.counter or request.sum) and not request.kind.adds_up:
        raise UserError("--counter and --sum are for a workload, a demand, a load or usage.")


def _counted(file: Path, request: Request) -> Series:
    from fairobd_sim.traces.counting import count_rows

    with progress("Counting", file.stat().st_size if file.is_file() else 1) as advance:
        counts = count_rows(file, request, advance)
    return Series([Reading(start, n * request.scale) for start, n in counts.items()], None, [])


def _changes(readings: list[Reading]) -> dict[int, float]:
    """Keep each capacity reading at its own time, since a round's mean would hide an outage."""
    if any(a.duration and a.time + a.duration < b.time for a, b in pairwise(readings)):
        raise UserError(
            "In a trace, a capacity holds until the next row. Add a row for when it is restored."
        )
    return {int(reading.time): reading.value for reading in readings}


def _lowest_limits(readings: list[Reading], length: int) -> dict[int, float]:
    """Each round's lowest limit. A round without one gets no cell."""
    refuse_long_span(readings[0].time, max(each.end(length) for each in readings), length)
    limits, lowest = LimitReadings(length), dict[int, float]()
    limits.add("", readings)
    for start, end, reading in limits.stretches(""):
        for time in range(round_start(start, length), next_round_start(end, length), length):
            if reading.value < lowest.get(time, math.inf):
                lowest[time] = reading.value
    if not lowest:
        raise UserError("The file has no limit: every value is empty.")
    return lowest


def _factor_to_the_fleets_unit(series: Series, request: Request, fleet: Outline | None) -> float:
    if request.kind.is_in_megawatts or not asks_for_conversion(request):
        return 1.0
    if request.kind is Kind.RATE or series.unit != MEGAWATTS:
        return to_money_per_mwh(series.unit, request)
    mw_per_unit = fleet.mw_per_unit if fleet else 1.0
    request.notes.append(f"A unit of capacity is taken to be {mw_per_unit:g} MW (mw_per_unit).")
    return 1 / mw_per_unit


def _factor_to_peak(values: dict[int, float], peak: float, request: Request) -> float:
    if (highest := max(values.values())) <= 0:
        raise UserError("--peak needs a value above zero to scale.")
    request.notes.append(f"Scaled by {peak / highest:.6g}, from a peak of {highest:g} to {peak:g}.")
    return peak / highest


def _about_the_producer(name: str, factor: float, series: Series, request: Request) -> str:
    """Tell the user to scale live readings too, or the backtest will not match the daemon."""
    topic, converted = name.replace(":", "/", 1), series.unit == MEGAWATTS and request.converts
    values = "its values in MW" if converted else "the values that this file has"
    return (
        f"Live readings need the same scale. A producer must multiply {values} by {factor:.6g} "
        f"before it publishes them on in/{topic}. For a feed, set scale = {factor:.6g}."
    )


def _scaled(values: dict[int, float], factor: float) -> dict[int, float]:
    scaled = {time: value * factor for time, value in values.items()}
    for time, value in scaled.items():
        if not abs(value) <= LARGEST_VALUE:
            raise UserError(f"The value for {format_time(time)}, {value:g}, is larger than 1e12.")
    return scaled


def conditions(options: list[str]) -> tuple[tuple[str, str], ...]:
    for option in options:
        if "=" not in option:
            raise UserError(f"--where {excerpt(option)} must look like --where LMP_TYPE=LMP.")
    return tuple((name, value) for name, _, value in (each.partition("=") for each in options))


def whole_seconds(text: str, option: str) -> int:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise UserError(f"{option}: {error}.") from None
    if seconds < 1 or seconds % 1:
        raise UserError(f"{option} must be a whole number of seconds.")
    return int(seconds)
