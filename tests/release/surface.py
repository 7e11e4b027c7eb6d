"""Describes what can be seen without a daemon. Each function takes a folder to work in."""

import csv
import inspect
import json
import shutil
from datetime import time
from enum import EnumType
from pathlib import Path
from typing import get_args

from pydantic import SecretStr
from typer.main import get_command

import fairobd
from fairobd.cli import application
from fairobd.config.file import load_config
from tests.release.pins import INPUTS, columns, leaves, shape
from tests.support.cli import run
from tests.support.fleets import HOUR, T0

BASELINES = ["robd", "dmd", "hitmin", "proportional"]

# The settings that take words, and those that most.toml cannot hold beside its others.
ASSIGNMENTS = [
    *(f"policy.kind={kind}" for kind in ["fairobd", "planner", *BASELINES]),
    *("policy.learning_rate=auto", "policy.learning_rate=theory", "policy.lambda2=theory"),
    *("policy.initial_dual=auto", "policy.budget_cap=auto", "planner.guard=off"),
    *("policy.mirror=euclidean", "policy.mirror=entropy", "cost.norm=inf", "cost.norm=1"),
    *("inputs.clock=wall", "inputs.clock=event", "mqtt.shadow=true", "site.b.capacity=4"),
    *("feed.1.signal=health_damage", "feed.1.signal=co2_moer", "store.url=sqlite:///other.db"),
    *("cost.imbalance=auto", "cost.switching=auto", "tracking.enabled=true", "site.a.idle_mw=0.3"),
]
ENVIRONMENT = {
    "FAIROBD_MQTT__USERNAME": "daemon",
    "FAIROBD_MQTT__PASSWORD": "example",
    "FAIROBD_FEED__0__PASSWORD": "token",
    "FAIROBD_SITE__A__PUE": "1.4",
}

LIVE = ["--live"]
PLANT = [f"--plant={INPUTS / 'plant.toml'}"]
# The trace lies within one billing month, so the ratchet did nothing in release 0.3.0. It now holds
# its site to the baseline's peak for a week, which features/demand/test_ratchets.py tests.
WITHOUT_THE_RATCHET = "--set=site.b.demand_charge=[{ per_kw = 7, minimum_kw = 900 }]"

# The configuration, the policies, and further options.
REPLAYS = {
    "fleet": ("fleet", ["fairobd", "planner", *BASELINES], ["--set=planner.horizon=6"]),
    "communities": ("communities", ["fairobd", *BASELINES], []),
    "pool": ("pool", ["fairobd", *BASELINES], []),
    "foresight": ("planner", ["planner"], ["--foresight=price=3h"]),
    "windows": ("fleet", ["fairobd"], ["--window=8", "--stride=10", "--set=inputs.headroom=0.1"]),
    "entropy": ("fleet", ["fairobd"], ["--set=policy.mirror=entropy", "--set=cost.norm=2"]),
    "theory": (
        "fleet",
        ["fairobd"],
        ["--set=policy.learning_rate=theory", "--set=policy.lambda2=theory"],
    ),
    "origins": ("origins", ["fairobd", "planner", *BASELINES], ["--set=planner.horizon=3"]),
    "live": ("tracked", ["fairobd", "planner", "proportional"], [*LIVE, "--set=planner.horizon=3"]),
    "prompt meters": ("metered", ["fairobd", "planner"], PLANT),
    "delayed meters": ("metered", ["fairobd", "planner"], [*PLANT, "--meters=3h"]),
    "promised": ("promised", ["fairobd", *BASELINES], []),
    "promised, with meters": ("promised", ["fairobd"], [*PLANT, "--meters=3h"]),
    "charged": ("charged", ["fairobd", "planner", *BASELINES], [WITHOUT_THE_RATCHET]),
    "combined": ("combined", ["fairobd", "planner"], PLANT),
    "steered": ("steered", ["fairobd", "planner", "proportional"], LIVE),
}
TRACES = {"pool": "pool", "tracked": "fine", "steered": "fine"}
TRACES |= dict.fromkeys(["origins", "promised", "combined"], "origins")


def commands(_):
    root = get_command(application())
    named = {f"fairobd {name}": command for name, command in root.commands.items()}
    return {name: _command(command) for name, command in ({"fairobd": root} | named).items()}


def _command(command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    described = {f"argument {place}": each for place, each in enumerate(arguments, 1)}
    options = [each for each in command.params if each.param_type_name == "option"]
    described |= {name: each for each in options for name in each.opts + each.secondary_opts}
    required = " ".join(sorted(name for name, each in described.items() if each.required))
    return {"requires": required} | {name: _parameter(each) for name, each in described.items()}


def _parameter(parameter):
    kind, default = parameter.type_descriptor.annotation, parameter.default
    facts = {
        "default": str(default) if isinstance(default, Path) else default,
        "repeatable": parameter.multiple,
    }
    kind = get_args(kind)[0] if parameter.multiple else kind
    if choices := [each.value for each in kind] if isinstance(kind, EnumType) else get_args(kind):
        facts["choices"] = list(choices)
    else:
        facts["type"] = "flag" if getattr(parameter, "is_flag", False) else kind.__name__
    if len(parameter.opts) > 1:
        facts["spellings"] = list(parameter.opts)
    if kind in (int, float):
        facts |= {"min": parameter.min, "max": parameter.max}
    return facts


def settings(_):
    def plain(value):
        if isinstance(value, SecretStr):
            return value.get_secret_value()
        return str(value) if isinstance(value, Path | time) else " ".join(map(str, sorted(value)))

    def load(name, assignments=(), environment=None):
        config = load_config(INPUTS / f"{name}.toml", assignments, environment or {})
        text = json.dumps(config.model_dump(), default=plain, ensure_ascii=False)
        return dict(leaves(json.loads(text.replace(str(INPUTS.resolve()), "<folder>"))))

    def effect(changed):
        return {key: value for key, value in changed.items() if value != defaults.get(key)}

    defaults = load("least")
    return {
        "defaults": defaults,
        "defaults of a pool": load("least-pool"),
        "every setting": load("most"),
        "a pool": load("pool"),
        "defaults with origins": load("least-origins"),
        "every setting with origins": load("most-origins"),
        "the promise and demand charges": load("combined"),
        "--set": {each: effect(load("least", [each])) for each in ASSIGNMENTS},
        "environment": effect(load("least", environment=ENVIRONMENT)),
    }


def library(_):
    offered = {name: getattr(fairobd, name) for name in fairobd.__all__}
    calls = {name: offered[name] for name in ("FairOBD", "Norm", "MaxMin", "Costs")}
    calls["FairOBD.step"] = fairobd.FairOBD([0], switching=1, fairness=fairobd.Norm(1)).step
    members = ["FairOBD.dual", "FairOBD.burden", "FairOBD.costs", "Costs.total"]
    return {
        "names": sorted(offered),
        "signatures": {name: _signature(call) for name, call in calls.items()},
        "properties": [
            name
            for name in members
            if isinstance(getattr(offered[name.split(".")[0]], name.split(".")[1], None), property)
        ],
        "Costs is a tuple of": " ".join(fairobd.Costs._fields),
        "SolverError is a": [
            base.__name__ for base in fairobd.SolverError.__mro__ if base.__module__ == "builtins"
        ],
    }


def _signature(call):
    parameters, described = inspect.signature(call).parameters, {}
    for place, (name, each) in enumerate(parameters.items(), 1):
        position = "" if each.kind is each.KEYWORD_ONLY else f" {place}"
        default = "" if each.default is each.empty else f", default {each.default!r}"
        described[name] = f"{each.kind.description}{position}{default}"
    required = [name for name, each in parameters.items() if each.default is each.empty]
    return {"requires": " ".join(sorted(required))} | described


def replay(_):
    def summary(name, *options):
        printed = json.loads(run("replay", *inputs(name), "--json", *options).stdout)
        return {"keys": shape(printed), "policies": [row["policy"] for row in printed["policies"]]}

    return {
        "fleet": summary("fleet", "--set=planner.horizon=2"),
        "communities": summary("communities", "--policy=fairobd"),
        "pool": summary("pool"),
        "origins": summary("origins", "--policy=fairobd"),
        "--live": summary("tracked", *LIVE, "--set=planner.horizon=2"),
        "--plant": summary("metered", *PLANT, "--meters=off", "--policy=fairobd"),
        "promise and charges": summary("charged", "--policy=fairobd"),
    }


def tune(_):
    done = run("tune", *inputs("tracked"), "--burden-cut=-1", "--moves=1", "--json")
    return shape(json.loads(done.stdout, parse_int=float))


def sweep(_):
    done = run("sweep", *inputs("fleet"), "--grid=cost.fairness=1,7", "--workers=1", "--json")
    return shape(json.loads(done.stdout))


def paper(folder):
    rows = (f"{T0 + hour * HOUR},{10 + hour % 24}\n" for hour in range(72))
    (trace := folder / "workload.csv").write_text("time,workload\n" + "".join(rows))
    return shape(json.loads(run("paper", "--trace", trace, "--workers=1", "--json").stdout))


def imports(folder):
    export = folder / "export.csv"
    export.write_text("Time,Value\n2026-01-05T00:00:00Z,61.5\n2026-01-05T01:00:00Z,58.25\n")
    names = ["workload", "price:a", "health:a", "demand:east", "workload:east", "capacity:a"]
    headers = {f"--as {name}": run("import", export, "--as", name).stdout for name in names}
    trace = shutil.copy(INPUTS / "pool.csv", folder / "trace.csv")
    run("import", export, "--as", "demand:north", "--into", trace)
    return {name: columns(text) for name, text in (headers | {"--into": trace.read_text()}).items()}


def conversions(folder):
    """What the options of `import` make of an export that needs them."""
    rows = ["02/01/2026 00:30;N;6,5", "02/01/2026 01:00;N;7,5", "02/01/2026 01:00;S;9,0"]
    rows += ["02/01/2026 01:30;N;5,0", "02/01/2026 02:00;N;3,0"]
    (export := folder / "export.csv").write_text("\n".join(["Until;Zone;Amount", *rows, ""]))
    layout = ["--time-column=Until", "--column=Amount", "--where=Zone=N", "--decimal=comma"]
    times = ["--date-order=dmy", "--stamps=end", "--period=30m", "--timezone=Europe/Berlin"]

    def imported(options):
        done = run("import", export, *layout, *times, "--encoding=cp1252", *options.split())
        lines = csv.reader(done.stdout.splitlines()[1:])
        return {when: round(float(value), 6) for when, value in lines}

    return {
        options: imported(options)
        for options in (
            "--as=price:a --round=30m",
            "--as=price:a --unit=EUR/kWh --exchange-rate=1.1",
            "--as=health:a --unit=g/kWh --carbon-price=190",
            "--as=workload --peak=2",
        )
    }


PARTS = {
    part.__name__: part
    for part in (commands, settings, library, replay, tune, sweep, paper, imports, conversions)
}


def trace_of(name):
    return INPUTS / f"{TRACES.get(name, 'fleet')}.csv"


def inputs(name):
    return "--config", INPUTS / f"{name}.toml", "--trace", trace_of(name)


def replayed(case, path):
    name, policies, options = REPLAYS[case]
    named = (f"--policy={policy}" for policy in policies)
    run("replay", *inputs(name), *named, *options, "--decisions", path)
    return path


def totals(case):
    """Each policy's total cost, and that of the optimum."""
    name, policies, options = REPLAYS[case]
    named = (f"--policy={policy}" for policy in [*policies, "opt"])
    printed = json.loads(run("replay", *inputs(name), *named, *options, "--json").stdout)
    return {row["policy"]: row["total"] for row in printed["policies"]}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))
