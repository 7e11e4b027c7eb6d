import json

import pytest

from fairobd.errors import Refused
from fairobd.inputs.messages import MOST_BYTES, MOST_READINGS, parse_override, parse_readings
from fairobd.inputs.series import Reading
from fairobd.models.choice import model_for
from tests.support.fleets import T0, config

SETTINGS = config(inputs={"carbon_price": 190}, fleet={"mw_per_unit": 2})


def parse(payload, series="price/a", settings=SETTINGS):
    body = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return parse_readings(series, model_for(settings).columns.signal_of[series], body, settings)


@pytest.mark.parametrize(
    "time", [T0, float(T0), "2026-01-05T00:00:00Z", "2026-01-04t19:00:00-05:00"]
)
def test_a_time_is_rfc_3339_or_unix_seconds(time):
    assert parse({"time": time, "value": 1})[0].time == T0


def test_an_array_carries_many_readings():
    readings = parse([{"time": T0 + i, "value": i, "duration": 1, "issued": T0} for i in range(2)])
    assert readings == [Reading(T0, 0, 1, T0), Reading(T0 + 1, 1, 1, T0)]


@pytest.mark.parametrize(
    ("series", "unit", "converted"),
    [
        ("price/a", "$/MWh", 5),
        ("price/a", "USD / MWh", 5),
        ("price/a", "c/kWh", 50),
        ("price/a", "cents per kWh", 50),
        ("price/a", "$/kWh", 5000),
        ("health/a", "gCO2eq/kWh", 5 * 0.19),
        ("health/a", "lbs_co2_per_mwh", 5 * 0.19 * 0.45359237),
        ("workload", "kW", 0.0025),
    ],
)
def test_a_known_unit_is_converted(series, unit, converted):
    assert parse({"time": T0, "value": 5, "unit": unit}, series)[0].value == pytest.approx(
        converted
    )


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "JSON"),
        (b"\xff\xfe", "JSON"),
        (b"61.2", "object"),
        (b'{"time": 1, "value": NaN}', "finite"),
        (b'{"time": 1, "value": 1e999}', "finite"),
        ({"time": T0, "value": None}, "value"),
        ({"time": T0, "value": "61"}, "value"),
        ({"time": T0, "value": True}, "value"),
        ({"time": T0, "value": 1e13}, "value"),
        ({"value": 1}, "time"),
        ({"time": "2026-01-05T00:00:00", "value": 1}, "offset"),
        ({"time": T0 * 1000, "value": 1}, "seconds"),
        ({"time": 10**400, "value": 1}, "time"),
        ({"time": T0, "value": 1, "duration": 0}, "duration"),
        ({"time": T0, "value": 1, "units": "c/kWh"}, "units"),
        ({"time": T0, "value": 1, "unit": "g/kWh"}, "emission"),
        ({"time": T0, "value": 1, "unit": "EUR/MWh"}, "currency"),
        ({"time": T0, "value": 1, "unit": "furlongs"}, "furlongs"),
        ([{"time": T0, "value": 1}, {"time": T0}], "1.value"),
        ([], "at least 1"),
        pytest.param([{"time": T0, "value": 1}] * (MOST_READINGS + 1), "at most", id="many"),
        pytest.param(b" " * (MOST_BYTES + 1), "larger", id="large"),
        pytest.param(b"[" * 100_000, "recursion", id="deep"),
    ],
)
def test_a_bad_reading_is_refused_with_its_reason(payload, reason):
    with pytest.raises(Refused, match=reason):
        parse(payload)


@pytest.mark.parametrize("series", ["workload", "health/a"])
def test_only_a_price_may_be_negative(series):
    with pytest.raises(Refused, match="negative"):
        parse({"time": T0, "value": -1}, series)


def test_carbon_needs_a_carbon_price():
    with pytest.raises(Refused, match="carbon price"):
        parse({"time": T0, "value": 400, "unit": "g/kWh"}, "health/a", config())


@pytest.mark.parametrize(
    ("changes", "retained", "reason"),
    [
        ({}, True, "retained"),
        ({"site": "A"}, False, "Did you mean 'a'"),
        ({"action": "pin"}, False, "value"),
        ({"action": "cap", "value": -1}, False, "value"),
        ({"action": "stop"}, False, "drain"),
    ],
)
def test_a_bad_override_is_refused_with_its_reason(changes, retained, reason):
    payload = json.dumps({"id": "1", "site": "a", "action": "drain"} | changes).encode()
    with pytest.raises(Refused, match=reason):
        parse_override(payload, retained, SETTINGS)
