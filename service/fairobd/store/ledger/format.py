"""How rows, debts and the agenda are stored. An array is a run of little-endian 64-bit floats."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.promise.books.calibration import Calibration
from fairobd.features.promise.books.lines import DebtLine
from fairobd.features.promise.books.progress import Alarm, Progress
from fairobd.features.promise.debts import Debts
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.evidence.points import ModelledSite
from fairobd.ledger.evidence.slopes import MeterFit
from fairobd.ledger.rows import SITE_FACTS, Facts, Phase, Row, Table
from fairobd.models.model import Model
from fairobd.store import codec
from fairobd.store.codec import Json
from fairobd.times import Span

# The column for each of the facts, by its name in the code.
FACT_COLUMNS = {
    "values": "series_values",
    "known": "series_known",
    "decided": "decided",
    "baseline": "baseline",
    "load": "load",
    "load_share": "load_share",
    "load_spread_since": "load_spread_since",
    "power": "power",
    "meter_share": "meter_share",
    "metered_load": "metered_load",
    "meter_spread_since": "meter_spread_since",
    "doubted_share": "doubted_share",
}
# All that a statement reads.
TABLE_COLUMNS = (
    *("settings", "time", "ends", "round_length", "downtime", "override_share", "stand_in_share"),
    *FACT_COLUMNS.values(),
)
_FLOAT = np.dtype("<f8")


def write_row(row: Row, digest: str) -> Json:
    return {
        "time": row.start,
        "ends": row.end,
        "round_length": row.round_length,
        "downtime": row.is_downtime,
        "settings": digest,
        "sequence": row.sequence,
        "episode_start": row.episode_start,
        "account_start": row.account_start,
        "override_share": row.override_share,
        "stand_in_share": row.stand_in_share,
        "phases": codec.dump([_write_phase(phase) for phase in row.phases]),
        "assumed_values": _packed(row.assumed_values),
        "assumed_load": _packed(row.assumed_load),
        **{column: _packed(getattr(row.facts, fact)) for fact, column in FACT_COLUMNS.items()},
    }


def write_parts(row: Row) -> Json:
    """The array is indexed by part, by the last ten `FACT_COLUMNS` in order, and by site."""
    return {"time": row.start, "facts": _packed(row.stacked_parts())}


def read_parts(stored: bytes, model: Model) -> Matrix:
    return _unpacked(stored).reshape(-1, len(SITE_FACTS), len(model.energy))


def read_row(stored: Any, parts: bytes, model: Model, is_shadow: bool) -> Row:
    facts = {fact: _unpacked(getattr(stored, column)) for fact, column in FACT_COLUMNS.items()}
    series = facts["values"], facts["known"]
    return Row(
        model,
        is_shadow,
        start=stored.time,
        end=stored.ends,
        round_length=stored.round_length,
        is_downtime=stored.downtime,
        phases=[_read_phase(each) for each in json.loads(stored.phases)],
        facts=Facts(**facts),
        assumed_values=_unpacked(stored.assumed_values),
        assumed_load=_unpacked(stored.assumed_load),
        sequence=stored.sequence,
        episode_start=stored.episode_start,
        account_start=stored.account_start,
        parts=[Facts(*map(np.copy, series), *part) for part in read_parts(parts, model)]
        if parts
        else [],
    )


def read_table(
    stored: Sequence[Sequence[Any]], parts: Mapping[int, bytes], model: Model, is_shadow: bool
) -> Table:
    """`stored` holds the `TABLE_COLUMNS` of rows that all have this model."""
    columns = dict(zip(TABLE_COLUMNS, zip(*stored, strict=True), strict=True))

    def stacked(column: str) -> Matrix:
        return _unpacked(b"".join(columns[column])).reshape(len(stored), -1)

    return Table(
        model,
        is_shadow,
        start=vector(columns["time"]),
        end=vector(columns["ends"]),
        round_length=vector(columns["round_length"]),
        is_downtime=np.array(columns["downtime"], dtype=bool),
        override_share=vector(columns["override_share"]),
        stand_in_share=vector(columns["stand_in_share"]),
        facts=Facts(**{fact: stacked(column) for fact, column in FACT_COLUMNS.items()}),
        parts={time: read_parts(parts[time], model) for time in columns["time"] if time in parts},
    )


def write_debt_line(line: DebtLine, digest: str) -> Json:
    return {
        "time": line.start,
        "ends": line.end,
        "settings": digest,
        "debt": _packed(line.debts.debt),
        "usual": _packed(line.debts.usual),
        "seconds": _packed(line.debts.seconds),
        "breaches": codec.dump(line.breaches),
    }


def read_debt_line(stored: Any, model: Model) -> DebtLine:
    debts = Debts(_unpacked(stored.debt), _unpacked(stored.usual), _unpacked(stored.seconds))
    return DebtLine(model, stored.time, stored.ends, debts, json.loads(stored.breaches))


def write_agenda(agenda: Agenda) -> str:
    stored: Json = {
        "stale": agenda.stale,
        "readings_until": agenda.readings_until,
        "round_lengths": agenda.round_lengths,
        "changed": agenda.changed,
    }
    if settlement := agenda.settlement:
        stored["settlement"] = codec.write_settlement(settlement)
        stored |= {"sites": settlement.sites, "entities": settlement.entities}
    if agenda.promise != Progress():
        stored["promise"] = _write_progress(agenda.promise)
    return codec.dump(stored)


def read_agenda(text: str) -> Agenda:
    stored = json.loads(text)
    agenda = Agenda(
        stale={name: [Span(*each) for each in spans] for name, spans in stored["stale"].items()},
        readings_until=stored["readings_until"],
        round_lengths=[(since, length) for since, length in stored["round_lengths"]],
        changed=[Span(*each) for each in stored["changed"]],
    )
    if "settlement" in stored:
        sites, entities = tuple(stored["sites"]), tuple(stored["entities"])
        agenda.settlement = codec.read_settlement(stored["settlement"], sites, entities)
    if "promise" in stored:
        agenda.promise = _read_progress(stored["promise"])
    return agenda


def _write_progress(progress: Progress) -> Json:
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


def _read_progress(stored: Json) -> Progress:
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


def _write_phase(phase: Phase) -> Json:
    return {
        "since": phase.since,
        "allocation": phase.allocation,
        "baseline": phase.baseline,
        "on_stand_ins": phase.on_stand_ins,
        "demand": phase.demand,
        "capacity": phase.capacity,
        "closed_routes": phase.closed_routes,
        "overrides": [codec.write_override(each) for each in phase.overrides],
    } | ({"breaches": phase.breaches} if phase.breaches else {})


def _read_phase(stored: Json) -> Phase:
    return Phase(
        since=stored["since"],
        allocation=vector(stored["allocation"]),
        baseline=vector(stored["baseline"]),
        on_stand_ins=stored["on_stand_ins"],
        demand=vector(stored["demand"]),
        capacity=vector(stored["capacity"]),
        closed_routes=codec.optional(vector, stored["closed_routes"]),
        overrides=tuple(map(codec.read_override, stored["overrides"])),
        breaches=stored.get("breaches", {}),
    )


def _packed(array: Vector) -> bytes:
    return array.astype(_FLOAT, copy=False).tobytes()


def _unpacked(stored: bytes) -> Vector:
    return np.frombuffer(stored, _FLOAT).astype(np.float64)
