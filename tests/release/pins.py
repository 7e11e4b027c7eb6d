"""What each release offered and decided, and how the present is held against that.

`inputs/` has synthetic fleets and traces, and `recorded/<release>/` has what a release made of
them. Both are frozen: when a test here fails, the code has broken a promise. These tests use only
the public surface, so that they outlive any rearrangement of the code.
"""

import json
from pathlib import Path

INPUTS = Path(__file__).parent / "inputs"
RECORDED = Path(__file__).parent / "recorded"
# Each release and its commit, the newest last.
RELEASES = {"0.1.0": "8b9c400", "0.2.0": "dcee682", "0.3.0": "5c0c5f7"}

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", type(None): "null"}


def recorded(name, part):
    """That part of a file, by release, from each release that has recorded it."""
    paths = {release: RECORDED / release / f"{name}.json" for release in RELEASES}
    files = {release: json.loads(p.read_text()) for release, p in paths.items() if p.exists()}
    found = {release: file[part] for release, file in files.items() if part in file}
    assert found, f"no release has recorded {part!r} in {name}.json"
    return found


def depends_on_a_solver(configuration, policy):
    """Plans and ceilings move with the solver's last digits, so only their totals are compared."""
    has_charges = any("demand_charge" in site for site in configuration["site"])
    return policy == "planner" or (has_charges and policy != "proportional")


def is_no_worse(total, recorded_total):
    return total <= recorded_total + 0.005 * abs(recorded_total)


def leaves(value, path=""):
    """Each plain value by its path. An empty list counts as the text `[]`."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(item, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and value:
        for index, item in enumerate(value):
            yield from leaves(item, f"{path}[{index}]")
    else:
        yield path, "[]" if value == [] else value


def shape(value, path=""):
    """The fields of some JSON, as lines like `sites.a.share: number`."""
    if isinstance(value, dict):
        parts = [shape(item, f"{path}.{key}" if path else key) for key, item in value.items()]
    elif isinstance(value, list):
        parts = [[f"{path}: array"], *(shape(item, f"{path}[]") for item in value)]
    else:
        parts = [[f"{path}: {_TYPES[type(value)]}"]]
    return sorted(set().union(*parts))


def lost(then, now, path=""):
    """What is gone or has changed. Tables and lists may grow; anything else must be equal."""
    if isinstance(then, dict) and isinstance(now, dict):
        gone = [f"{path}/{key} is gone" for key in then if key not in now]
        kept = (lost(then[key], now[key], f"{path}/{key}") for key in then if key in now)
        return gone + [line for lines in kept for line in lines]
    if isinstance(then, list) and isinstance(now, list):
        return [f"{path} lacks {item!r}" for item in then if item not in now]
    return [] if then == now else [f"{path} was {then!r}, and is {now!r}"]


def lost_since_any_release(name, part, now):
    return lost(recorded(name, part), dict.fromkeys(RELEASES, now))


def columns(text):
    """A CSV header, each name with its position. New columns may follow the old ones."""
    return {name: place for place, name in enumerate(text.partition("\n")[0].split(","))}
