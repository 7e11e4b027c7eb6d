"""The plots of a replay's demand charges."""

from collections import defaultdict

import numpy as np

from fairobd.features.demand.books.tally import curve_of, lines_in
from fairobd.ledger.pricing import as_decided
from fairobd_sim.backtest.scoring import Run
from fairobd_sim.report import plots
from fairobd_sim.report.plots import Plot

_MOST_SITES_WITH_PEAKS = 6


def peak_plots(run: Run, scope: str) -> list[Plot]:
    """Plot power against billed peaks, for the sites with the highest demand charges."""
    lines = [line.ours for line in lines_in(run.lines)]
    amounts: dict[str, float] = defaultdict(float)
    for line in lines:
        amounts[line.charge.site] += line.amount
    made, curve = [], curve_of(run.table, as_decided(run.table).power)
    for site in sorted(amounts, key=lambda name: -amounts[name])[:_MOST_SITES_WITH_PEAKS]:
        levels = defaultdict(list)
        for line in (each for each in lines if each.charge.site == site):
            since, until = np.clip([line.month.start, line.month.end], *curve.edges[[0, -1]])
            name = f"{line.charge.number}: {line.charge.in_words()}"
            levels[name].append((line.billed_megawatts, since, until))
        power = curve.power[:, curve.site_index[site]]
        caption = (
            f"{scope} The band is the site's power, from its lowest to its highest. Each line is "
            "the peak that a demand charge bills. Outside that charge's hours, power may pass it."
        )
        drawn = plots.against_levels(curve.edges, power, levels, "MW")
        made.append(Plot(f"Power and peaks: {site}", caption, drawn))
    return made
