"""Cuts a trace to the rounds that start in a span."""

import math
from dataclasses import replace

import numpy as np

from fairobd.config.settings import Settings
from fairobd.errors import UserError
from fairobd.models.choice import model_for
from fairobd.times import Span, next_round_start, readable_time
from fairobd_sim.traces.trace import Trace


def rounds_in(span: Span, trace: Trace, settings: Settings) -> Trace:
    """Return the rounds that start in `span`, each with all its rows. An end may be infinite."""
    if not any(map(math.isfinite, span)):
        return trace
    length = settings.round
    asked = Span(*(next_round_start(x, length) if math.isfinite(x) else x for x in span))
    cut = trace.between(*asked)
    if not has_workload(cut, settings):
        lack = "has any workload" if len(cut.times) else "starts"
        raise UserError(
            f"No round of {trace.source} {lack} in the span of --from and --to. The trace runs "
            f"{span_in_words(trace.extent(length))}."
        )
    covered = cut.extent(length)
    if any(math.isfinite(x) and x != y for x, y in zip(asked, covered, strict=True)):
        note = f"it covers only a part of the span, so the replay runs {span_in_words(covered)}"
        return replace(cut, notes=(*cut.notes, note))
    return cut


def has_workload(trace: Trace, settings: Settings) -> bool:
    """Whether any round outside downtime has the inputs that start a decision."""
    leading = [trace.series.index(name) for name in model_for(settings).columns.leading]
    is_up = ~np.isin(trace.starts(settings.round), list(trace.downtime))
    return not np.isnan(trace.values[is_up][:, leading]).all()


def span_in_words(span: Span) -> str:
    return f"from {readable_time(span.start)} to {readable_time(span.end)}"
