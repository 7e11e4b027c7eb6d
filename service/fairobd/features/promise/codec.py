"""How the promise is stored. These keys never change, even if the code's own names do."""

from typing import Any

from fairobd.core.arrays import vector
from fairobd.features.promise.books.calibration import Calibration
from fairobd.features.promise.books.lines import DebtLine
from fairobd.features.promise.books.progress import Alarm, Progress
from fairobd.features.promise.debts import Debts
from fairobd.features.promise.steer.state import ElapsedLoads, PromiseState, Scale
from fairobd.ledger.books import Journal
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.evidence.points import ModelledSite
from fairobd.ledger.evidence.slopes import MeterFit
from fairobd.models.model import Model
from fairobd.times import Span


def write_debts(debts: Debts) -> dict[str, Any]:
    return {"debt": debts.debt, "usual": debts.usual, "seconds": debts.seconds}


def read_debts(stored: dict[str, Any]) -> Debts:
    return Debts(vector(stored["debt"]), vector(stored["usual"]), vector(stored["seconds"]))


def write_promise(promise: PromiseState) -> dict[str, Any]:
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


def read_promise(stored: dict[str, Any]) -> PromiseState:
    elapsed = None
    if part := stored.get("elapsed"):
        elapsed = ElapsedLoads(part["share"], vector(part["load"]), vector(part["baseline"]))
    return PromiseState(
        debts=read_debts(stored["debts"]),
        scale=Scale(stored["cost_scale"], vector(stored["rate_scales"])),
        baseline=vector(stored["baseline"]),
        elapsed=elapsed,
        breaches=stored["breaches"],
    )


def write_progress(progress: Progress) -> dict[str, Any]:
    calibration = progress.calibration
    return {
        "stale_since": progress.stale_since,
        "slopes": [
            [site.name, site.idle, site.per_unit, fit.deviation, fit.slope]
            for site, fit in calibration.meters.by_site.items()
        ],
        "contradicted": calibration.contradicted,
        "newly_metered": calibration.newly_metered,
        "alarms": {name: [a.time, a.cause, a.noticed] for name, a in progress.alarms.items()},
    }


def read_progress(stored: dict[str, Any]) -> Progress:
    fits = {
        ModelledSite(name, idle, per_unit): MeterFit(deviation, slope, is_slope_known=True)
        for name, idle, per_unit, deviation, slope in stored["slopes"]
    }
    calibration = Calibration(
        Meters(fits, contradict_decisions=False),
        contradicted=[Span(*each) for each in stored["contradicted"]],
        newly_metered=[Span(*each) for each in stored["newly_metered"]],
    )
    alarms = {name: Alarm(*alarm) for name, alarm in stored["alarms"].items()}
    return Progress(stored["stale_since"], calibration, alarms)


def _write_line(line: DebtLine) -> dict[str, Any]:
    return write_debts(line.debts) | {"breaches": line.breaches}


def _read_line(model: Model, start: int, end: int, stored: dict[str, Any]) -> DebtLine:
    return DebtLine(model, start, end, read_debts(stored), stored["breaches"])


DEBT_LINES = Journal("ledger_debts", _write_line, _read_line)
