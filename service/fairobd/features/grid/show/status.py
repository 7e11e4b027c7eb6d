"""The grids in the last payloads, for the metrics, the status page and `fairobd status`."""

from collections.abc import Iterator, Mapping

from fairobd.errors import plain
from fairobd.features.grid.steer.outlook import Outlook
from fairobd.times import HOUR, format_time, parse_time, readable_time
from fairobd.views.charts import Chart, chart
from fairobd.views.feature_view import Gauge, Json
from fairobd.views.figures import COLORS, Listing

_HOURS_SHOWN = 24
_MOST_GRIDS_DRAWN = 4
_COLORS = {"load": "currentColor", "level to beat": COLORS[3], "chance": COLORS[3]}


def grid_payload(outlook: Outlook, start: int, length: int) -> Json:
    coming = [*outlook.chances, *[0.0] * _HOURS_SHOWN][:_HOURS_SHOWN]
    return {
        "chance": outlook.chance_in(start, length),
        "load_mw": outlook.load_mw,
        "to_beat_mw": outlook.to_beat_mw,
        "coming": {"from": format_time(outlook.since), "chances": coming},
        **({"trouble": outlook.trouble} if outlook.trouble else {}),
    }


def gauges_of(grids: Json) -> Iterator[Gauge]:
    for name, key, text in (
        ("peak_chance", "chance", "The chance that a peak of the grid falls in the last round."),
        ("load_megawatts", "load_mw", "The grid's mean load in the latest hour that is known."),
        ("level_to_beat_megawatts", "to_beat_mw", "The lowest of the period's peaks so far."),
    ):
        samples = [([grid], each[key]) for grid, each in grids.items() if each[key] is not None]
        yield Gauge(f"grid_{name}", text, ["grid"], samples)
    coming = [
        ((grid, f"{ahead:02}"), chance)
        for grid, each in grids.items()
        for ahead, chance in enumerate(each["coming"]["chances"])
    ]
    text = "The chance of a peak in each coming hour. Hour 00 is that of the last round."
    yield Gauge("grid_coming_chance", text, ["grid", "hours_ahead"], coming)


def listing_of(grids: Json) -> Listing:
    def megawatts(amount: float | None) -> str:
        return "–" if amount is None else plain(amount, 4)

    rows = [
        [name, megawatts(x["load_mw"]), megawatts(x["to_beat_mw"]), percent(x["chance"]), _next(x)]
        for name, x in grids.items()
    ]
    headers = ["grid", "load, MW", "level to beat, MW", "chance now", "likeliest hour ahead"]
    return Listing(headers, rows)


def percent(chance: float) -> str:
    return f"{chance:.0%}" if chance >= 0.01 or not chance else "under 1%"


def _next(grid: Json) -> str:
    time, chance = max(list(_coming(grid).items())[1:], key=lambda pair: pair[1])
    return f"{percent(chance)} at {readable_time(time)}" if chance >= 0.01 else "none above 1%"


def _coming(grid: Json) -> dict[float, float]:
    since = parse_time(grid["coming"]["from"])
    return {since + HOUR * hour: each for hour, each in enumerate(grid["coming"]["chances"])}


def charts_of(rounds: Mapping[float, Json]) -> list[tuple[Chart, dict[str, str]]]:
    charts = []
    for name, grid in list(rounds[max(rounds)].get("grid_peaks", {}).items())[:_MOST_GRIDS_DRAWN]:
        levels = {
            t: _levels(each.get("grid_peaks", {}).get(name, {})) for t, each in rounds.items()
        }
        charts.append(chart("value", levels, ["load", "level to beat"], name, "MW"))
        if max(grid["coming"]["chances"]) >= 0.01:  # Else the scale would make a spike of nothing.
            chances = {t: {"chance": {"value": 100 * each}} for t, each in _coming(grid).items()}
            unit = "% chance of a peak in each coming hour"
            charts.append(chart("value", chances, ["chance"], name, unit))
    return [(each, _COLORS) for each in charts if each]


def _levels(grid: Json) -> Json:
    levels = {"load": grid.get("load_mw"), "level to beat": grid.get("to_beat_mw")}
    return {name: {"value": level} for name, level in levels.items() if level is not None}
