"""A model and a signal that the product does not know, added as docs/architecture.md shows."""

import numpy as np
import pytest

from fairobd.config.fields import Section
from fairobd.config.settings import Settings
from fairobd.control.controller import Controller
from fairobd.core.problem import Quadratic, Round
from fairobd.inputs.signals import PRICE, WORKLOAD, Signal
from fairobd.models.model import Model, Wording
from fairobd.views.explanation import explain
from fairobd.views.payload import payload_of
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.report.answers.backtested import answers_of
from fairobd_sim.report.pages import write_replay_report
from fairobd_sim.traces.reading import read_trace
from tests.support.cli import run
from tests.support.fleets import HOUR, T0, document
from tests.support.stores import as_message, batch_of


class Basin(Section):
    name: str
    site: str


class WithBasins(Settings):
    basin: tuple[Basin, ...] = ()


WATER = Signal("water", per="basin", factor=lambda unit, *_: {"l/MWh": 1, "l/kWh": 1000}[unit])


@pytest.fixture
def settings(monkeypatch):
    monkeypatch.setattr(Model, "by_section", dict(Model.by_section))

    class WaterModel(Model, section="basin"):
        signals = (WORKLOAD, PRICE, WATER)
        wording = Wording(entity="basin", measure="water", heading="Who runs dry")

        def __init__(self, settings):
            super().__init__(settings)
            self.entities, self.group = tuple(b.name for b in settings.basin), "basins"
            self.draws = np.array([[b.site == s for s in settings.sites] for b in settings.basin])

        def problem(self, values, constraints):
            hitting = Quadratic(self.settings.convexity, self.electricity(values))
            return Round(hitting, constraints, values.of(WATER)[:, None] * self.draws)

    basins = [{"name": "desert", "site": "a"}, {"name": "delta", "site": "b"}]
    return WithBasins.model_validate(document(basin=basins, cost={"switching": 10}))


@pytest.fixture
def trace(settings, tmp_path):
    path = tmp_path / "trace.csv"
    rows = [f"{T0 + hour * HOUR},1.5,40,40,60,90,10" for hour in range(48)]
    header = "time,workload,price:a,price:b,price:c,water:desert,water:delta"
    path.write_text("\n".join([header, *rows]))
    return read_trace(path, settings)


def test_a_new_model_is_replayed_and_reported(settings, trace, tmp_path):
    results = replay(settings, trace, ["fairobd", "robd", "opt", "proportional"], Method())
    fair, blind, best, _ = results
    assert best.total <= fair.total < blind.total
    assert fair.figures(settings)["burden"]["desert"] < blind.figures(settings)["burden"]["desert"]
    answers = answers_of(results, settings, trace, Method(), "fairobd tune")
    write_replay_report(tmp_path / "report.html", answers, results, settings, trace, Method())
    assert "Who runs dry" in (tmp_path / "report.html").read_text()


def test_a_new_model_has_its_part_of_the_payload_and_the_explanation(settings, trace):
    decision = next(decisions_on(trace, settings))
    desert = payload_of(decision)["basins"]["desert"]
    assert desert["water"] == pytest.approx(90 * decision.allocation[0])
    assert "is worst off" in " ".join(explain(decision).summary)


def test_a_new_signal_has_a_topic_a_unit_and_a_column(settings, tmp_path):
    message = as_message("water/delta", {"time": T0, "value": 2, "unit": "l/kWh"})
    batch = batch_of(Controller(settings, T0), message)
    assert batch.changes.readings["water/delta", T0, True].value == 2000
    (tmp_path / "gauge.csv").write_text("time,litres\n2026-01-05T00:00:00Z,7\n")
    assert "water:delta" in run("import", tmp_path / "gauge.csv", "--as", "water:delta").stdout
