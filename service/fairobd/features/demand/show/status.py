"""The peaks in the last payloads, for the metrics, the status page and `fairobd status`."""

from collections.abc import Iterator
from typing import Any

from fairobd.views.charts import Chart, chart
from fairobd.views.feature_view import Gauge
from fairobd.views.figures import COLORS, Listing

_MOST_PEAK_CHARTS = 6
_PEAKS = (
    ("reached_kilowatts", "peak_kw", "The billing month's peak before the last round."),
    ("billed_kilowatts", "billed_kw", "The highest of the month's peak, ratchet and minimum."),
    ("ceiling_kilowatts", "ceiling_kw", "The power that the controller plans to stay under."),
    ("active", "active", "1 if the last round can set the charge's peak."),
)


def peak_gauges(sites: dict[str, Any], currency: str) -> Iterator[Gauge]:
    charged = {name: site for name, site in sites.items() if "peaks" in site}
    power = [([name], site["power_kw"]) for name, site in charged.items()]
    text = "What the site is expected to draw under the last decision."
    yield Gauge("peak_power_kilowatts", text, ["site"], power)
    peaks = {(n, str(each["charge"])): each for n in charged for each in sites[n]["peaks"]}
    for name, key, text in _PEAKS:
        samples = [(at, each[key]) for at, each in peaks.items() if each[key] is not None]
        yield Gauge(f"peak_{name}", text, ["site", "charge"], samples)
    amounts = [((*at, currency), _amount(peak)) for at, peak in peaks.items()]
    text = "What the whole billing month costs, if its peak rises no further."
    yield Gauge("demand_charge", text, ["site", "charge", "currency"], amounts)


def _amount(peak: dict[str, Any]) -> float:
    """The payloads of release 0.3.0 have none."""
    return float(peak.get("amount", peak["per_kw"] * peak["billed_kw"]))


def peak_listing(sites: dict[str, Any]) -> Listing:
    rows = [
        [name, f"{p['charge']}: {p['hours']}", s["power_kw"], p["billed_kw"], p["ceiling_kw"]]
        for name, s in sites.items()
        for p in s.get("peaks", ())
        if p["billed_kw"] or p["active"]
    ]
    return Listing(["site", "demand charge", "kW now", "billed kW", "ceiling kW"], rows, text=[1])


def peak_charts(
    by_site: dict[float, Any], present: dict[str, Any]
) -> list[tuple[Chart, dict[str, str]]]:
    """Chart the power and each charge's billed peak, for the first few sites with charges."""
    charts = []
    for name in [name for name, site in present.items() if "peaks" in site][:_MOST_PEAK_CHARTS]:
        rounds = {time: _kilowatts(sites.get(name, {})) for time, sites in by_site.items()}
        colors = dict(zip(_kilowatts(present[name]), ["currentColor", *COLORS], strict=False))
        if drawn := chart("kw", rounds, list(colors), name, "kW"):
            charts.append((drawn, colors))
    return charts


def _kilowatts(site: dict[str, Any]) -> dict[str, dict[str, float]]:
    if "peaks" not in site:
        return {}
    billed = {
        f"peak {p['charge']}": {"kw": p["billed_kw"]} for p in site["peaks"] if p["billed_kw"]
    }
    return {"power": {"kw": site["power_kw"]}} | billed
