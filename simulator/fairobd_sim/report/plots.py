"""Plots as SVG. Names are drawn as plain text, whatever characters they hold."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from fairobd.core.arrays import Matrix, Vector
from fairobd.views.figures import COLORS

MOST_LINES = len(COLORS)
_MOST_POINTS = 400
_WIDE, _NARROW = 8.6, 3.6  # In inches. A phone shows the narrow drawing at about its own size.
_LEGEND_LETTERS, _LEGEND_ROW = 44, 0.22  # What a row of a narrow legend holds, and its height.
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.formatter.limits": (-9, 15),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLORS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "date.converter": "concise",
    "font.size": 10,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "fairobd",
    "text.parse_math": False,
}


@dataclass
class Drawing:
    """One plot in two layouts, since text in an image shrinks with the image."""

    wide: str = ""
    narrow: str = ""


class Plot(NamedTuple):
    title: str
    caption: str
    drawing: Drawing

    def address(self, layout: str) -> str:
        svg = getattr(self.drawing, layout)
        return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


@contextmanager
def drawing(drawn: Drawing, height: float = 3.3, plots_below: int = 0) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser's fonts draw the text, not ours.
        figure = Figure((_WIDE, height), layout="constrained")
        heights = [5] + [2] * plots_below
        figure.subplots(len(heights), sharex=True, height_ratios=heights)
        yield (axes := figure.axes[0])
        drawn.wide = _svg_of(figure)
        _make_narrow(figure, axes)
        drawn.narrow = _svg_of(figure)


def _svg_of(figure: Figure) -> str:
    svg = io.StringIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")))
    return svg.getvalue()


def _make_narrow(figure: Figure, axes: Axes) -> None:
    """Move the legend below the plot, and make room for the labels."""
    beside = axes.get_legend()
    assert beside
    labels = [text.get_text() for text in beside.get_texts()]
    columns = max(1, _LEGEND_LETTERS // (max(map(len, labels)) + 7))
    figure.legend(
        list(filter(None, beside.legend_handles)), labels, loc="outside lower left", ncols=columns
    )
    beside.remove()
    rows = -(-len(labels) // columns)
    figure.set_size_inches(_NARROW, figure.get_figheight() + _LEGEND_ROW * rows)
    across = axes.xaxis.get_major_locator()
    if isinstance(across, AutoDateLocator):
        across.minticks, across.maxticks = 2, dict.fromkeys(across.maxticks, 6)
    elif isinstance(across, MaxNLocator):
        across.set_params(nbins=3)
    elif len(axes.get_xticks()) > 3:
        axes.tick_params(axis="x", labelrotation=90)
    if axes.yaxis_inverted():  # Its rows have names.
        names = (textwrap.fill(each.get_text(), 16, max_lines=2) for each in axes.get_yticklabels())
        axes.set_yticks(axes.get_yticks(), list(names))


def stacked_bars(rows: Sequence[str], parts: Mapping[str, Sequence[float]], unit: str) -> Drawing:
    drawn = Drawing()
    with drawing(drawn, 1 + max(0.36 * len(rows), 0.22 * len(parts))) as axes:
        right, left, bars = np.zeros(len(rows)), np.zeros(len(rows)), []
        for part in map(np.array, parts.values()):
            bars.append(axes.barh(rows, part, left=np.where(part < 0, left, right), height=0.65))
            right, left = right + np.maximum(part, 0), left + np.minimum(part, 0)
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)
        axes.set_xlabel(unit)
        legend(axes, bars, list(parts))
    return drawn


def grouped_bars(
    groups: Sequence[str], members: Sequence[str], values: Matrix, unit: str
) -> Drawing:
    drawn = Drawing()
    with drawing(drawn) as axes:
        width, places = 0.8 / len(members), np.arange(len(groups))
        bars = [
            axes.bar(places - 0.4 + width * (index + 0.5), column, width)
            for index, column in enumerate(values.T)
        ]
        axes.set_xticks(places, groups)
        axes.grid(axis="x", visible=False)
        axes.set_ylabel(unit)
        legend(axes, bars, members)
    return drawn


def over_time(
    times: Vector, names: Sequence[str], values: Matrix, unit: str, stacked: bool = False
) -> Drawing:
    """A long run is drawn as means over equal stretches."""
    firsts = np.arange(0, len(times), -(-len(times) // _MOST_POINTS))
    means = np.add.reduceat(values, firsts) / np.diff([*firsts, len(times)])[:, None]
    dates = _dates(times[firsts])
    drawn = Drawing()
    with drawing(drawn) as axes:
        shapes: Sequence[Any] = (
            axes.stackplot(dates, means.T) if stacked else axes.plot(dates, means, linewidth=1.4)
        )
        axes.margins(x=0)
        axes.set_ylabel(unit)
        legend(axes, shapes, names)
    return drawn


def against_levels(
    edges: Vector,
    values: Vector,
    levels: Mapping[str, Sequence[tuple[float, float, float]]],
    unit: str,
) -> Drawing:
    """Each value holds between two edges. A level has its height, its start and its end.

    A long run is drawn as the range of equal stretches, since a mean would hide the peaks.
    """
    firsts = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
    lowest, highest = (
        np.append(each.reduceat(values, firsts), values[-1]) for each in (np.minimum, np.maximum)
    )
    drawn = Drawing()
    with drawing(drawn, 2.6) as axes:
        dates = _dates(np.append(edges[firsts], edges[-1]))
        shapes: list[Any] = [
            axes.fill_between(dates, lowest, highest, step="post", color="#b4bcc6")
        ]
        for spans, color in zip(levels.values(), COLORS, strict=False):
            heights, starts, ends = np.array(spans).T
            shapes.append(axes.hlines(heights, _dates(starts), _dates(ends), color, linewidth=2))
        axes.margins(x=0)
        axes.set_ylabel(unit)
        legend(axes, shapes, ["power", *levels][: len(shapes)])
    return drawn


def units_under_a_limit(
    times: Vector, levels: Matrix, limits: Vector, prices: Vector, unit: str, price_unit: str
) -> Drawing:
    """`levels` has the running, held and paused units. An infinite limit is not drawn.

    Held units have a plot of their own, since they can be many times the cluster.
    """
    drawn, dates, (running, held, paused) = Drawing(), _dates(times), levels.T
    with drawing(drawn, 5, plots_below=2) as axes:
        _, middle, lowest = axes.figure.axes
        shapes: list[Any] = [
            *axes.stackplot(dates, running, paused, colors=("#9db8d9", "#d9b8de"), step="post"),
            *axes.step(dates, np.ma.masked_invalid(limits), "k", where="post", clip_on=False),
            *middle.stackplot(dates, held, colors=["#e8b050"], step="post"),
            *lowest.step(dates, prices, where="post", color="#b3261e", linewidth=1.2),
        ]
        for each, label in zip(axes.figure.axes, (unit, "Held", price_unit), strict=True):
            each.margins(x=0)
            each.set_ylabel(label)
        middle.set_ylim(0, max(1, 1.05 * held.max()))
        legend(axes, shapes, ["running", "paused", "limit", "held", "price"])
    return drawn


def _dates(times: Vector) -> Any:
    return times.astype("int64").astype("datetime64[s]")


def trade_off(curves: Mapping[str, Sequence[tuple[float, float, str]]], x: str, y: str) -> Drawing:
    drawn = Drawing()
    with drawing(drawn, 4.6) as axes:
        lines = []
        for points in curves.values():
            lines += axes.plot([p[0] for p in points], [p[1] for p in points], marker="o")
            for index, (right, up, label) in enumerate(points if len(curves) <= 4 else ()):
                offset = (5, -13 if index % 2 else 6)  # Neighbours are often close together.
                axes.annotate(label, (right, up), offset, textcoords="offset points")
        axes.margins(0.08)
        axes.set(xlabel=x, ylabel=y)
        legend(axes, lines[:MOST_LINES], list(curves)[:MOST_LINES])
    return drawn


def against_bound(x: Sequence[float], lines: Mapping[str, Sequence[float]], *labels: str) -> str:
    """On logarithmic axes. The last line is the bound; the markers tell equal lines apart."""
    drawn = Drawing()
    with drawing(drawn) as axes:
        *measured, bound = lines.values()
        shapes = [
            axes.loglog(x, line, marker=marker, fillstyle="none")[0]
            for line, marker in zip(measured, "os+^x", strict=False)
        ]
        shapes += axes.loglog(x, bound, "k--")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 3)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
        axes.set(xlabel=labels[0], ylabel=labels[1])
        legend(axes, shapes, [n + ": ∞" * bool(np.isinf(y).all()) for n, y in lines.items()])
    return drawn.wide


def legend(axes: Axes, shapes: Sequence[Any], names: Sequence[str]) -> None:
    # The space keeps a name that starts with an underscore from being dropped.
    labels = [f" {name if len(name) <= 32 else name[:31] + '…'}" for name in names]
    axes.legend(shapes, labels, loc="upper left", bbox_to_anchor=(1, 1))
