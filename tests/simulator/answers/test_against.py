"""Two configurations on one trace, against bills that are summed here."""

import numpy as np
import pytest

from tests.support import answers as by_hand
from tests.support.answers import PLAIN_SITES, backtest, loads_of, said, write_fleet, write_inputs
from tests.support.cli import refusal

GIVEN = by_hand.inputs(48)


@pytest.fixture
def files(tmp_path):
    return write_fleet(tmp_path / "a.toml"), write_inputs(
        tmp_path, GIVEN, price_c=np.full(48, 1.0), health_c=np.full(48, 1.0)
    )


def bill_of(config, trace, given=GIVEN):
    return by_hand.energy_bills(loads_of(config, trace), given).sum()


def test_a_contract_is_compared_in_money(files, tmp_path):
    contract = {"contract": [{"mw": 2, "price": 10, "resale": True}], "timezone": "UTC"}
    other = write_fleet(tmp_path / "b.toml", [PLAIN_SITES[0] | contract, PLAIN_SITES[1]])
    found = backtest(*files, "--against", other)
    gain = 2 * (GIVEN.prices[:, 0] - 10).sum()  # A block that is resold moves no load.
    assert found["against"]["by_part"] == pytest.approx({"energy": 0, "contracts": -gain}, abs=1e-4)
    assert found["against"]["by_site"] == pytest.approx({"a": -gain, "b": 0}, abs=1e-4)
    assert found["against"]["differences"] == ["site.a.timezone", "site.a.contract"]
    assert found["saving"] == backtest(*files)["saving"]
    text = said(*files, "--against", other)
    assert f"would have cost ${gain:,.0f} (${gain * 730 / 48:,.0f} a month) more" in text


def test_another_site_counts_in_full_though_it_has_another_baseline(files, tmp_path):
    third = {"name": "c", "capacity": 30}
    cheapest = {"policy": {"kind": "hitmin"}, "cost": {"imbalance": 0}}
    other = write_fleet(tmp_path / "b.toml", [*PLAIN_SITES, third], **cheapest)
    found = backtest(other, files[1], "--against", files[0])["against"]
    assert found["saving"] == pytest.approx(bill_of(*files) - GIVEN.workload.sum())
    assert found["by_site"]["c"] == pytest.approx(-GIVEN.workload.sum())
    assert "site.c" in found["differences"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tariff_that_only_one_side_has_takes_the_place_of_the_column(files, tmp_path, sign):
    flat = [{"kind": "constant", "series": "price/b", "value": 7}]
    other = write_fleet(tmp_path / "b.toml", feed=flat)
    first, second = (files[0], other)[::sign]
    found, text = (ask(first, files[1], "--against", second) for ask in (backtest, said))
    at_seven = by_hand.inputs(48)
    at_seven.prices[:, 1] = 7
    market = bill_of(*files)
    tariff = bill_of(files[0], write_inputs(tmp_path, at_seven), at_seven)
    assert found["against"]["saving"] == pytest.approx(sign * (tariff - market))
    assert f"For price:b, {other} uses its own tariff" in text


def test_set_changes_only_the_first_side(files):
    found = backtest(*files, "--set=cost.fairness=0", "--against", files[0])["against"]
    assert found["differences"] == ["cost.fairness"]
    assert found["saving"] == pytest.approx(backtest(*files)["price_of_fairness"]["bill"])
    assert found["saving"] > 0


def test_a_side_that_is_cheaper_for_serving_less_is_named(files, tmp_path):
    other = write_fleet(tmp_path / "b.toml", [site | {"capacity": 8} for site in PLAIN_SITES])
    unserved = np.maximum(GIVEN.workload - 16, 0).sum() / GIVEN.workload.sum()
    assert f"Warning: {other} served {unserved:.1%} less demand" in said(*files, "--against", other)


def test_what_cannot_be_compared_is_refused(files, tmp_path):
    def refused(**sections):
        other = write_fleet(tmp_path / "b.toml", **sections)
        return refusal("backtest", "-c", files[0], "--trace", files[1], "--against", other)

    assert "cannot be compared" in refused(fleet={"currency": "EUR"})
    assert "covers a different time" in refused(fleet={"round": "7h", "episode": "70h"})
    assert "no column 'price:d'" in refused(site=[*PLAIN_SITES, {"name": "d", "capacity": 1}])
    assert "needs --trace" in refusal("backtest", "--against", files[0])
    both = "--against", files[0], "--report", files[0]
    assert "would be overwritten" in refusal("backtest", "--trace", files[1], *both)
