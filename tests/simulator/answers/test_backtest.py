"""The backtest's figures, against sums that are made here from the trace and the loads."""

import re
import shlex
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from tests.support import answers as by_hand
from tests.support.answers import backtest, halves, loads_of, said, write_fleet, write_inputs
from tests.support.cli import run

CARELESS = "--set=cost.fairness=0", "--set=promise.leeway=off"


@pytest.fixture(scope="module")
def february(tmp_path_factory):
    folder, given = tmp_path_factory.mktemp("february"), by_hand.inputs()
    files = (
        write_fleet(folder / "a.toml", by_hand.SITES, promise={"leeway": "9d"}),
        write_inputs(folder, given),
    )
    loads = loads_of(*files)
    ours, theirs = (by_hand.februarys_bill(each, given) for each in (loads, halves(given)))
    return SimpleNamespace(
        given=given,
        files=files,
        loads=loads,
        careless=loads_of(*files, *CARELESS),
        saved={part: theirs[part] - ours[part] for part in ours},
        found=backtest(*files),
        text=said(*files),
    )


def test_the_saving_is_given_by_site_and_by_part(february):
    saved, found = february.saved, february.found
    assert found["saving"] == pytest.approx(np.sum(list(saved.values())))
    assert found["by_part"] == pytest.approx({part: x.sum() for part, x in saved.items()}, abs=1e-3)
    assert found["by_site"] == pytest.approx(dict(zip("ab", sum(saved.values()), strict=True)))


def test_the_best_day_is_that_of_the_spike(february):
    saved = by_hand.energy_bills(halves(february.given) - february.loads, february.given)
    days = np.sort(saved.reshape(28, -1).sum(axis=1))[::-1]
    assert february.found["best_day"] == {"date": "2026-02-10", "saving": pytest.approx(days[0])}
    share, three = days[0] / february.found["saving"], days[:3].sum()
    assert f"(2026-02-10) saved ${days[0]:,.0f} ({share:.0%} of the saving)" in february.text
    assert f"the best 3 of the 28 days ${three:,.0f} " in february.text
    assert "Do not count on another day like the best" in february.text


def test_the_range_allows_for_the_weeks_and_for_the_peak(february):
    saved = by_hand.energy_bills(halves(february.given) - february.loads, february.given)
    weeks = (saved @ [1, 1 + by_hand.TAX]).reshape(4, -1).sum(axis=1)
    of_weeks = stats.t.ppf(0.95, 3) * weeks.std(ddof=1) * np.sqrt(2 * 4)
    margin, saving = np.hypot(of_weeks, february.saved["demand"].sum()), february.found["saving"]
    assert february.found["range"] == pytest.approx([saving - margin, saving + margin])


def test_the_price_of_fairness_is_against_no_weight_and_no_promise(february):
    given, sides = february.given, (february.loads, february.careless)
    bill, cheapest = (np.sum(list(by_hand.februarys_bill(x, given).values())) for x in sides)
    ours, theirs = (by_hand.burdens(each, given) for each in sides)
    worst, total = ours.max() - theirs.max(), ours.sum() - theirs.sum()
    assert (bill > cheapest, worst < total < 0) == (True, True)
    expected = {"bill": bill - cheapest, "worst_burden": worst, "total_burden": total}
    assert february.found["price_of_fairness"] == pytest.approx(expected)
    assert (
        f"costs ${bill - cheapest:,.0f} (${(bill - cheapest) * 730 / 672:,.0f} a month)"
        in february.text
    )
    assert f"Each dollar of damage avoided costs ${(cheapest - bill) / total:.2f}." in february.text


def test_the_printed_figures_add_up_for_the_span_and_for_a_month(february):
    def amounts(pattern):
        found = re.findall(pattern, february.text.replace(",", "").replace("−$", "$-"), re.M)
        return np.array(found, dtype=int).sum(axis=0).tolist()

    whole = amounts(r"would have saved \$(\d+) \(\$(\d+) a month")
    assert whole == pytest.approx(february.found["saving"] * np.array([1, 730 / 672]), abs=1)
    for rows in ("a|b", "energy|demand charges|fixed fees|taxes"):
        assert amounts(rf"^  (?:{rows}) +\$(-?\d+) +\$(-?\d+)") == whole


def test_the_community_that_pays_for_anothers_relief_is_named(february):
    ours, theirs = (
        by_hand.burdens(x, february.given) for x in (february.loads, halves(february.given))
    )
    site, rise = "ab"[(ours - theirs).argmax()], (ours - theirs).max()
    printed = re.search(rf"Damage rises most for {site}, by \$([\d,]+)", february.text)
    assert int(printed[1].replace(",", "")) == pytest.approx(rise, abs=2)


def test_a_short_span_does_not_magnify_its_rounding_into_the_month(tmp_path):
    given = by_hand.inputs(24)
    files = write_fleet(tmp_path / "a.toml"), write_inputs(tmp_path, given)
    saved = by_hand.energy_bills(halves(given) - loads_of(*files), given).sum(axis=0)
    text = said(*files).replace(",", "").replace("−$", "$-")
    printed = re.findall(r"^  [ab] +\S+ +\$(-?\d+)", text, re.M)
    assert list(map(int, printed)) == pytest.approx(saved * 730 / 24, abs=1)


@pytest.mark.parametrize("fixed", [{"learning_rate": 0.01}, {"initial_dual": 3}])
def test_a_fixed_dual_does_not_hide_the_price_of_fairness(tmp_path, fixed):
    given = by_hand.inputs(48)
    trace, config = write_inputs(tmp_path, given), write_fleet(tmp_path / "a.toml", policy=fixed)
    more_load = loads_of(config, trace) - loads_of(
        write_fleet(tmp_path / "b.toml"), trace, *CARELESS
    )
    price = by_hand.energy_bills(more_load, given).sum()
    assert backtest(config, trace)["price_of_fairness"]["bill"] == pytest.approx(price)
    assert 'learning_rate and initial_dual at "auto"' in said(config, trace)


def test_a_gap_adds_nothing_to_the_price_of_fairness(tmp_path):
    given = by_hand.inputs(72)
    given.prices[24:48] = given.health[24:48] = np.nan
    files = write_fleet(tmp_path / "a.toml"), write_inputs(tmp_path, given)
    more_load = loads_of(*files) - loads_of(*files, *CARELESS)
    price = backtest(*files)["price_of_fairness"]
    assert price["bill"] == pytest.approx(np.nansum(by_hand.energy_bills(more_load, given)))
    assert price["total_burden"] == pytest.approx(np.nansum(more_load * by_hand.PUE * given.health))


def test_a_spike_that_a_contract_cancels_is_not_what_the_saving_rests_on(tmp_path):
    given, sites = by_hand.inputs(14 * 24), [dict(site) for site in by_hand.PLAIN_SITES]
    sites[1] |= {"timezone": "UTC", "contract": [{"mw": 30, "price": 50, "resale": False}]}
    given.prices[:, 0] *= -1  # Load goes to a, while b pays for its whole block in any case.
    files = write_fleet(tmp_path / "a.toml", sites), write_inputs(tmp_path, given)
    saved = by_hand.energy_bills(halves(given) - loads_of(*files, *CARELESS), given)
    text = said(*files, *CARELESS)
    assert f"the best day's saving is ${saved[9 * 24 : 10 * 24, 0].sum():,.0f}." in text
    assert "Do not count on another day" not in text


def test_a_saving_that_is_mostly_on_peaks_is_not_taken_for_a_twelfth_of_a_year(tmp_path):
    given, sites = by_hand.inputs(48), [dict(site) for site in by_hand.PLAIN_SITES]
    sites[1] |= {"timezone": "UTC", "demand_charge": [{"per_kw": 100}]}
    files = write_fleet(tmp_path / "a.toml", sites), write_inputs(tmp_path, given)
    less_peak = halves(given)[:, 1].max() - loads_of(*files, *CARELESS)[:, 1].max()
    saved = 1000 * 100 * by_hand.PUE[1] * less_peak * 2 / 28
    assert f"A few peak hours give ${saved:,.0f} of the saving" in said(*files, *CARELESS)


def test_a_log_that_ends_long_before_the_trace_is_doubted(tmp_path):
    queue = {"name": "batch", "site": "a", "capacity": 8, "kw_per_unit": 1, "wait": "4h"}
    config, log = write_fleet(tmp_path / "a.toml", queue=[queue]), tmp_path / "jobs.csv"
    log.write_text("job,submitted,duration,size\n1,2026-02-01T03:00:00Z,3600,4\n")
    found = backtest(config, write_inputs(tmp_path, by_hand.inputs(48)), f"--jobs=batch={log}")
    assert "jobs.csv has jobs only from 2026-02-01 03:00 UTC" in " ".join(found["warnings"])


def test_a_report_does_not_pass_the_optimum_off_as_the_controller(tmp_path):
    config, page = write_fleet(tmp_path / "a.toml"), tmp_path / "report.html"
    inputs = "-c", config, "--trace", write_inputs(tmp_path, by_hand.inputs(6))
    run("replay", *inputs, "--policy=opt", "--report", page)
    text = page.read_text(encoding="utf-8")
    assert "about opt, and not your policy, fairobd. It is only a yardstick" in text
    assert not re.search("The controller knew|If these figures suit you", text)


def test_no_penalty_is_shown(february):
    assert not re.search("penalt|total cost|hitting", february.text)


@pytest.mark.parametrize(("hours", "has_range"), [(671, False), (672, True)])
def test_a_range_needs_four_weeks(tmp_path, hours, has_range):
    files = write_fleet(tmp_path / "a.toml"), write_inputs(tmp_path, by_hand.inputs(hours))
    assert (backtest(*files)["range"] is not None) == has_range
    assert ("too short to say" in said(*files)) != has_range


def test_a_spike_in_the_days_after_the_last_whole_week_widens_the_range(tmp_path):
    given, config, widths = by_hand.inputs(30 * 24), write_fleet(tmp_path / "a.toml"), []
    given.prices[9 * 24 : 10 * 24, 1] /= 20
    for factor in (1, 20):
        given.prices[-24:, 1] *= factor
        widths += np.diff(backtest(config, write_inputs(tmp_path, given))["range"]).tolist()
    assert widths[1] > 10 * widths[0]


def test_from_and_to_give_the_figures_of_that_part_alone(tmp_path):
    given, config = by_hand.inputs(96), write_fleet(tmp_path / "a.toml")
    trace, span = write_inputs(tmp_path, given), ("--from=2026-02-02", "--to=2026-02-04")
    given.prices, given.workload = given.prices[24:72], given.workload[24:72]
    saved = by_hand.energy_bills(halves(given) - loads_of(config, trace, *span), given)
    assert backtest(config, trace, *span)["saving"] == pytest.approx(saved.sum())


def test_the_real_loads_are_the_baseline_where_the_trace_has_them(tmp_path):
    given, config = by_hand.inputs(48), write_fleet(tmp_path / "a.toml")
    real = np.outer(given.workload, [0.2, 0.8])
    trace = write_inputs(tmp_path, given, load_a=real[:, 0], load_b=real[:, 1])
    saved = by_hand.energy_bills(real - loads_of(config, trace), given)
    assert backtest(config, trace)["saving"] == pytest.approx(saved.sum())


def test_a_day_without_a_price_saves_nothing_and_raises_a_doubt(tmp_path):
    given, cheapest = by_hand.inputs(72), by_hand.WEIGHTS | {"fairness": 0}
    config = write_fleet(tmp_path / "a.toml", cost=cheapest)
    given.prices[24:48, 1] = np.nan
    trace = write_inputs(tmp_path, given)
    saved = by_hand.energy_bills(halves(given) - loads_of(config, trace), given).sum(axis=1)
    found = backtest(config, trace)
    assert found["saving"] == pytest.approx(np.nansum(saved))
    assert found["best_day"]["saving"] == pytest.approx(np.nanmax(saved.reshape(3, -1).sum(axis=1)))
    assert re.search(r"Doubt: .*stand-in(.|\n)*First look into", said(config, trace))


def advice(tmp_path, *options, **sections):
    files = (
        write_fleet(tmp_path / "a b.toml", **sections),
        write_inputs(tmp_path, by_hand.inputs(96)),
    )
    return backtest(*files, *options), said(*files, *options).split("What to do next")[1]


def test_a_higher_bill_is_called_a_loss_with_a_command_that_tunes_the_same_inputs(tmp_path):
    found, text = advice(tmp_path, "--set=cost.fairness=30", "--to=2026-02-05")
    assert found["saving"] < 0 < found["saving"] + found["price_of_fairness"]["bill"]
    assert ("The bill goes up, because fairness costs more" in text, "shadow" in text) == (
        True,
        False,
    )
    command = shlex.split(text.strip().splitlines()[-1])
    files = "--config", str(tmp_path / "a b.toml"), "--trace", str(tmp_path / "trace.csv")
    assert command[:6] == ["fairobd", "tune", *files]
    assert command[6:10] == ["--set", "cost.fairness=30", "--to", "2026-02-05"]


def test_the_command_to_tune_runs_for_a_policy_without_weights_and_a_short_span(tmp_path):
    _, text = advice(tmp_path, "--set=policy.kind=hitmin", "--to=2026-02-01T12:00Z")
    _, *command = shlex.split(text.strip().splitlines()[-1])
    assert "fairness" in run(*command, "--moves=1", "--json").stdout


def test_a_worse_worst_damage_is_said_although_the_promise_held(tmp_path):
    found, text = advice(tmp_path, "--set=cost.fairness=0", promise={"leeway": "9d"})
    rise = max(found["burden"].values()) / max(found["baseline"]["burden"].values()) - 1
    assert f"The worst-hit community is {rise:.1%} worse off" in text
    assert any("worse off" in warning for warning in found["warnings"])


def test_settings_with_no_regard_for_health_pay_nothing_for_it(tmp_path):
    found, _ = advice(tmp_path, *CARELESS)
    assert found["price_of_fairness"] == {"bill": 0, "worst_burden": 0, "total_burden": 0}


def test_a_saving_from_demand_that_went_unserved_is_doubted(tmp_path):
    given = by_hand.inputs(48)
    real = {"load_a": given.workload / 2, "load_b": given.workload / 2}
    small = [site | {"capacity": 9.9} for site in by_hand.PLAIN_SITES]
    text = said(write_fleet(tmp_path / "a.toml", small), write_inputs(tmp_path, given, **real))
    assert "of the demand went unserved" in text
    unserved = np.maximum(given.workload - 19.8, 0).sum() / given.workload.sum()
    assert f"Doubt: The controller served {unserved:.3%} less demand" in text


@pytest.mark.parametrize(
    "setting",
    ["policy.kind=planner", "policy.kind=proportional", "policy.mirror=entropy", "fleet.round=1d"],
)
def test_other_policies_and_rounds_are_answered_too(setting):
    assert "What to do next" in run("backtest", "--set", setting).stdout
