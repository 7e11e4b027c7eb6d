"""Small fleets and their inputs, and the public data where it is present."""

import json
from pathlib import Path

import pytest

from fairobd.config.file import Config
from fairobd.control.controller import Controller
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import column_name
from fairobd.times import format_time
from fairobd.views.payload import payload_of

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
T0 = 1_767_571_200  # 2026-01-05T00:00:00Z
HOUR = 3600
PRICES, HEALTH = (60, 80, 70), (60, 15, 35)


def public(*parts):
    path = DATA.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"the public data is not in {DATA}")
    return path


def document(**sections):
    """Three sites on the event clock. Tables are merged into the defaults; lists replace them."""
    merged = {
        "fleet": {"name": "test"},
        "inputs": {"clock": "event"},
        "site": sites(),
    }
    for name, section in sections.items():
        merged[name] = merged.get(name, {}) | section if isinstance(section, dict) else section
    return merged


def sites(**changes):
    pues = {"a": 1.2, "b": 1.1, "c": 1.3}
    return [{"name": n, "capacity": 1, "pue": p} | changes.get(n, {}) for n, p in pues.items()]


TWO_COMMUNITIES = {
    "community": [{"name": "valley"}, {"name": "coast"}],
    "site": sites(
        a={"shares": {"valley": 1}},
        b={"shares": {"valley": 0.25, "coast": 0.75}},
        c={"shares": {"coast": 1}},
    ),
}


def config(**sections):
    return Config.model_validate(document(**sections))


def toml(tables):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {value(v)}" for k, v in item.items()) + "}"
        if isinstance(item, list):
            return f"[{', '.join(map(value, item))}]"
        return json.dumps(item, ensure_ascii=False)

    lines = []
    for name, section in tables.items():
        for table in section if isinstance(section, list) else [section]:
            lines.append(f"[[{name}]]" if isinstance(section, list) else f"[{name}]")
            lines += [f"{key} = {value(item)}" for key, item in table.items()]
    return "\n".join(lines) + "\n"


def write_config(folder, **sections):
    path = folder / "fleet.toml"
    path.write_text(toml(document(**sections)), encoding="utf-8")
    return path


def write_trace(path, trace):
    lines = [",".join(["time", *map(column_name, trace.series)])]
    for time, row in zip(trace.times, trace.values.tolist(), strict=True):
        lines.append(",".join([format_time(time), *(repr(v).replace("nan", "") for v in row)]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def round_values(workload=1.5, prices=PRICES, health=HEALTH, names="abc", without=()):
    """By series, with the workload last."""
    values = {f"price/{name}": price for name, price in zip(names, prices, strict=True)}
    values |= {f"health/{name}": rate for name, rate in zip(names, health, strict=True)}
    return {k: v for k, v in (values | {"workload": workload}).items() if k not in without}


def allocations(payload):
    return [site["allocation"] for site in payload["sites"].values()]


class Bench:
    """A controller with a clock that the test sets. It hands back decisions as payloads."""

    def __init__(self, now=T0, memory=None, **sections):
        self.now = now
        self.controller = Controller(config(**sections).settings, now, memory)

    def send(self, name, time, value, **more):
        return self.controller.receive(name, [Reading(time, value, **more)], self.now)

    def send_round(self, time, *values, **named):
        for name, value in round_values(*values, **named).items():
            self.send(name, time, value)

    def tick(self, now=None):
        self.now = self.now if now is None else now
        decisions = iter(lambda: self.controller.tick(self.now), None)
        return [payload_of(decision) for decision in decisions]

    def decide(self, time, *values, **named):
        self.send_round(time, *values, **named)
        (decision,) = self.tick()
        return decision

    def used(self, name):
        values = self.controller.last.inputs.values
        return values.array[values.columns.series.index(name)]
