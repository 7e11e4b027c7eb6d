"""The promise in a decision's workings. As in `codec.py`, these keys never change."""

from typing import Any

from fairobd.core.arrays import vector
from fairobd.features.promise.debts import Debts
from fairobd.round.standing import ElapsedLoads, Promise, Scale


def write_debts(debts: Debts) -> dict[str, Any]:
    return {"debt": debts.debt, "usual": debts.usual, "seconds": debts.seconds}


def read_debts(stored: dict[str, Any]) -> Debts:
    return Debts(vector(stored["debt"]), vector(stored["usual"]), vector(stored["seconds"]))


def write_promise(promise: Promise) -> dict[str, Any]:
    stored = {
        "debts": write_debts(promise.debts),
        "cost_scale": promise.scale.cost,
        "rate_scales": promise.scale.rates,
        "baseline": promise.baseline,
        "breaches": promise.breaches,
    }
    if part := promise.elapsed:
        stored["elapsed"] = {"share": part.share, "load": part.load, "baseline": part.baseline}
    return stored


def read_promise(stored: dict[str, Any]) -> Promise:
    elapsed = None
    if part := stored.get("elapsed"):
        elapsed = ElapsedLoads(part["share"], vector(part["load"]), vector(part["baseline"]))
    return Promise(
        debts=read_debts(stored["debts"]),
        scale=Scale(stored["cost_scale"], vector(stored["rate_scales"])),
        baseline=vector(stored["baseline"]),
        elapsed=elapsed,
        breaches=stored["breaches"],
    )
