"""Splits a trace into the rounds to tune on, and the last ones, which the tuning never sees."""

import math
from dataclasses import replace

from fairobd.config.settings import Settings
from fairobd.errors import UserError, counted
from fairobd.times import DAY, Span
from fairobd_sim.jobs.log import has_a_job_in
from fairobd_sim.traces.cutting import has_workload, span_in_words
from fairobd_sim.traces.trace import Trace


def split(trace: Trace, share: float, settings: Settings) -> tuple[Trace, Trace]:
    """Return the part to tune on, and the last `share` of the rounds."""
    length, rounds = settings.round, trace.span(settings.round)
    held_rounds = round(share * rounds)
    fewest = max(2, math.ceil(DAY / length))  # Moves take two rounds to measure.
    if min(held_rounds, rounds - held_rounds) < fewest:
        raise UserError(
            f"--hold-out {share:g} leaves {counted(rounds - held_rounds, 'round')} to tune on, and "
            f"holds out {held_rounds:,}. Each part needs at least {fewest:,}, and should have "
            "several weeks. Use another share or a longer trace."
        )
    start, end = trace.extent(length)
    cut = end - held_rounds * length
    # Through `whole`, the grid's later loads would decide which of the earlier hours are peaks.
    known = replace((trace.whole or trace).between(-math.inf, cut), whole=None)
    tuned, held_out = replace(trace.between(start, cut), whole=known), trace.between(cut, end)
    _refuse_an_empty_part(tuned, "to tune on", Span(start, cut), settings)
    _refuse_an_empty_part(held_out, "that is held out", Span(cut, end), settings)
    return tuned, held_out


def _refuse_an_empty_part(part: Trace, name: str, span: Span, settings: Settings) -> None:
    lacks = [
        f"job of {log.source}" for log in part.logs.values() if not has_a_job_in(span, log.entries)
    ]
    if not has_workload(part, settings):
        lacks.append("workload")
    if lacks:
        raise UserError(
            f"--hold-out: the part {name}, {span_in_words(span)}, has no {lacks[0]}. Use another "
            "share, or narrow the trace with --from and --to."
        )
