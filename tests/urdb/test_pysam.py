"""An imported tariff bills a year as NREL's PySAM does."""

import json

import numpy as np
import pytest

from fairobd.times import format_time, parse_time
from tests.support.cli import run
from tests.support.fleets import DATA, public, write_config
from tests.urdb.test_conversion import SEASONAL, SITE, TARIFF

HOURS = 8760
START = "2018-01-01T00:00:00Z"  # PySAM's year starts on a Monday, and has no clock changes.
FILES = sorted(path.name for path in (DATA / "tariffs").glob("*.json")) or ["absent"]


def billed_by_pysam(tariff, kw):
    """The year's charges for energy and for demand."""
    from PySAM import Utilityrate5
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    model = Utilityrate5.new()
    model.ElectricityRates.assign(URDBv8_to_ElectricityRates(tariff))
    model.ElectricityRates.rate_escalation = [0]
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": [0] * HOURS, "degradation": [0]})
    model.Load.assign({"load": kw.tolist()})
    model.execute()
    found = model.Outputs
    demand = found.charge_wo_sys_dc_fixed[1] + found.charge_wo_sys_dc_tou[1]
    return found.charge_wo_sys_ec[1], demand


@pytest.mark.soak
@pytest.mark.parametrize("name", [*FILES, "seasonal"])
def test_energy_and_demand_agree_with_pysam(name, tmp_path):
    if name == "seasonal":
        file = tmp_path / "seasonal.json"
        file.write_text(json.dumps({"items": [TARIFF | SEASONAL]}))
    else:
        file = public("tariffs", name)
    config = write_config(tmp_path, site=[SITE])
    run("tariff", file, "--config", config, "--site=a", "--timezone=UTC", "--write")

    # A long tail gives each period a peak of its own in each month.
    workload = SITE["capacity"] * np.random.default_rng(2018).beta(2, 5, HOURS)
    lines = ["time,workload,health:a"]
    for hour, load in enumerate(workload.tolist()):
        lines.append(f"{format_time(parse_time(START) + 3600 * hour)},{load!r},10")
    trace = tmp_path / "year.csv"
    trace.write_text("\n".join(lines) + "\n")
    done = run("replay", "--config", config, "--trace", trace, "--policy=proportional", "--json")
    (ours,) = json.loads(done.stdout)["policies"]

    kw = 1000 * (SITE["idle_mw"] + SITE["pue"] * workload)
    energy, demand = billed_by_pysam(json.loads(file.read_text())["items"][0], kw)
    assert ours["electricity"] == pytest.approx(energy / HOURS, rel=1e-6)
    assert ours["demand"] == pytest.approx(demand / HOURS, rel=1e-6)
