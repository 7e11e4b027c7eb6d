"""What a reader must know before trusting a tuning's figures."""

from fairobd.models.choice import model_for
from fairobd.times import WEEK, format_age
from fairobd_sim.backtest.actual import has_loads
from fairobd_sim.report.best import ABOUT_DAMAGE_PUT_OFF
from fairobd_sim.report.words import (
    about_stand_ins,
    doubts_about_curves,
    refused_readings,
    unserved_share,
    what_mean_rates_hide,
)
from fairobd_sim.tuning.outcome import Outcome
from fairobd_sim.tuning.trial import Testbed


def caveats_about(outcome: Outcome) -> list[str]:
    testbeds = [part.testbed for part in outcome.parts]
    caveats = [text for testbed in testbeds for text in _about_the_inputs(testbed)]
    if not outcome.chosen.testbed.has_rates:
        caveats.append(
            "Without health rates there is no burden to cut, so only switching is tuned."
        )
    if gaps := about_stand_ins([testbed.baseline for testbed in testbeds]):
        caveats.append(
            f"{gaps} A backtest or a statement claims no saving on energy in such rounds, so its "
            "saving may differ."
        )
    if outcome.held_out:
        shortest = min(testbed.span.end - testbed.span.start for testbed in testbeds)
        if shortest < 2 * WEEK:
            caveats.append(
                f"One part of the trace has only {format_age(shortest)}. Weeks differ widely, so "
                "its figures say little about other weeks."
            )
    if any(part.testbed.has_rates and part.allowance for part in outcome.parts):
        caveats.append(ABOUT_DAMAGE_PUT_OFF)
    return list(dict.fromkeys(caveats))


def _about_the_inputs(testbed: Testbed) -> list[str]:
    settings, baseline, found = testbed.settings, testbed.baseline, list[str | None]()
    if baseline.service.unserved:
        share = unserved_share(baseline.service.unserved / baseline.service.demand)
        found.append(
            f"Warning: {share} of the demand goes unserved, even when it is split by capacity."
        )
    found += [refused_readings([baseline]), *doubts_about_curves([baseline], settings)]
    found.append(what_mean_rates_hide(settings, testbed.trace, testbed.method))
    if has_loads(testbed.trace):
        found.append(
            f"The baseline here is {model_for(settings).wording.baseline}, and not the trace's "
            "load: columns. A backtest or a statement compares with those real loads, so its "
            "saving may differ."
        )
    return list(filter(None, found))
