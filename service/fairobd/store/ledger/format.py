"""How rows, lines and the agenda are stored. An array is a run of little-endian 64-bit floats."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.ledger.agenda import Agenda, SiteEdit
from fairobd.ledger.bookkeeping import Bookkeeping
from fairobd.ledger.books import Journal, Line
from fairobd.ledger.rows import SITE_FACTS, Facts, Phase, Row, Table
from fairobd.models.extra_power import NO_EXTRA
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
# The order in which the smaller tables hold their facts. It never changes.
_PART_FACTS = tuple(FACT_COLUMNS)[2:12]
_EXTRA_FACTS = "extra", "baseline_extra", "metered_extra"
_PLACES_OF_PART_FACTS = [SITE_FACTS.index(name) for name in _PART_FACTS]
_PLACES_OF_EXTRA_FACTS = [SITE_FACTS.index(name) for name in _EXTRA_FACTS]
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


class Beside(NamedTuple):
    """What the smaller tables hold of some rows, by each row's start."""

    parts: Mapping[int, bytes]
    extra_power: Mapping[int, bytes]


def write_parts(row: Row) -> Json:
    """The array is indexed by part, by `_PART_FACTS` and by site."""
    return {"time": row.start, "facts": _packed(_stacked(row.parts, _PART_FACTS))}


def write_extra_power(row: Row) -> Json:
    """What was assumed, by site. Then an array by row and part, by `_EXTRA_FACTS` and by site."""
    assumed = row.assumed_extra + np.zeros_like(row.assumed_load)
    facts = _stacked([row.facts, *row.parts], _EXTRA_FACTS)
    return {"time": row.start, "facts": _packed(np.append(assumed, facts))}


def _stacked(facts: Sequence[Facts], names: Sequence[str]) -> Matrix:
    return vector([[getattr(each, name) for name in names] for each in facts])


def _read_extra_power(stored: bytes, sites: int) -> tuple[Vector, Matrix]:
    assumed, facts = np.split(_unpacked(stored), [sites])
    return assumed, facts.reshape(-1, len(_EXTRA_FACTS), sites)


def _read_parts(time: int, beside: Beside, sites: int) -> Matrix:
    """As `Row.stacked_parts` gives them."""
    stored = _unpacked(beside.parts[time]).reshape(-1, len(_PART_FACTS), sites)
    parts = np.zeros((len(stored), len(SITE_FACTS), sites))
    parts[:, _PLACES_OF_PART_FACTS] = stored
    if time in beside.extra_power:
        parts[:, _PLACES_OF_EXTRA_FACTS] = _read_extra_power(beside.extra_power[time], sites)[1][1:]
    return parts


def read_row(stored: Any, beside: Beside, model: Model, is_shadow: bool) -> Row:
    facts = {fact: _unpacked(getattr(stored, column)) for fact, column in FACT_COLUMNS.items()}
    series = facts["values"], facts["known"]
    time, sites = stored.time, len(model.energy)
    assumed_extra, extras = NO_EXTRA.own, np.zeros((1, len(_EXTRA_FACTS), sites))
    if time in beside.extra_power:
        assumed_extra, extras = _read_extra_power(beside.extra_power[time], sites)
    facts |= zip(_EXTRA_FACTS, extras[0], strict=True)
    parts = _read_parts(time, beside, sites) if time in beside.parts else ()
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
        assumed_extra=assumed_extra,
        sequence=stored.sequence,
        episode_start=stored.episode_start,
        account_start=stored.account_start,
        parts=[Facts(*map(np.copy, series), *part) for part in parts],
    )


def read_table(
    stored: Sequence[Sequence[Any]], beside: Beside, model: Model, is_shadow: bool
) -> Table:
    """`stored` holds the `TABLE_COLUMNS` of rows that all have this model."""
    columns = dict(zip(TABLE_COLUMNS, zip(*stored, strict=True), strict=True))

    def stacked(column: str) -> Matrix:
        return _unpacked(b"".join(columns[column])).reshape(len(stored), -1)

    facts, sites = (
        {fact: stacked(column) for fact, column in FACT_COLUMNS.items()},
        len(model.energy),
    )
    extras = np.zeros((len(_EXTRA_FACTS), len(stored), sites))
    for row, time in enumerate(columns["time"] if beside.extra_power else ()):
        if time in beside.extra_power:
            extras[:, row] = _read_extra_power(beside.extra_power[time], sites)[1][0]
    return Table(
        model,
        is_shadow,
        start=vector(columns["time"]),
        end=vector(columns["ends"]),
        round_length=vector(columns["round_length"]),
        is_downtime=np.array(columns["downtime"], dtype=bool),
        override_share=vector(columns["override_share"]),
        stand_in_share=vector(columns["stand_in_share"]),
        facts=Facts(**facts, **dict(zip(_EXTRA_FACTS, extras, strict=True))),
        parts={t: _read_parts(t, beside, sites) for t in columns["time"] if t in beside.parts},
    )


def write_line(journal: Journal[Line], line: Line, digest: str) -> Json:
    columns = {
        name: _packed(value) if isinstance(value, np.ndarray) else codec.dump(value)
        for name, value in journal.write(line).items()
    }
    return {"time": line.start, "ends": line.end, "settings": digest} | columns


def read_line(journal: Journal[Line], stored: Any, model: Model) -> Line:
    columns = {
        name: json.loads(value) if isinstance(value, str) else _unpacked(value)
        for name, value in stored._asdict().items()
        if name not in ("time", "ends", "settings")
    }
    return journal.read(model, stored.time, stored.ends, columns)


def write_agenda(agenda: Agenda, model: Model, digest_of: Callable[[Model], str]) -> str:
    stored: Json = {
        "stale": agenda.stale,
        "readings_until": agenda.readings_until,
        "round_lengths": agenda.round_lengths,
        "site_edits": [(each.since, digest_of(each.model)) for each in agenda.site_edits],
        "changed": agenda.changed,
        "features": {},
    }
    if settlement := agenda.settlement:
        stored["settlement"] = codec.write_settlement(settlement)
        stored |= {"sites": settlement.sites, "entities": settlement.entities}
    for feature in model.all_that_are(Bookkeeping):
        if progress := codec.optional(feature.write_progress, agenda.progress.get(feature.key)):
            stored["features"][feature.key] = progress
    return codec.dump(stored)


def read_agenda(text: str, model: Model, model_of: Callable[[str], Model]) -> Agenda:
    stored = json.loads(text)
    agenda = Agenda(
        stale={name: [Span(*each) for each in spans] for name, spans in stored["stale"].items()},
        readings_until=stored["readings_until"],
        round_lengths=[(since, length) for since, length in stored["round_lengths"]],
        site_edits=[SiteEdit(since, model_of(at)) for since, at in stored.get("site_edits", ())],
        changed=[Span(*each) for each in stored["changed"]],
    )
    if "settlement" in stored:
        sites, entities = tuple(stored["sites"]), tuple(stored["entities"])
        agenda.settlement = codec.read_settlement(stored["settlement"], sites, entities)
    for feature in model.all_that_are(Bookkeeping):
        if progress := codec.of_features(stored).get(feature.key):
            agenda.progress[feature.key] = feature.read_progress(progress)
    return agenda


def _write_phase(phase: Phase) -> Json:
    orders = [codec.write_override(each) for each in phase.baseline_orders]
    rest = phase.unreported
    return {
        "since": phase.since,
        "allocation": phase.allocation,
        "baseline": phase.baseline,
        "on_stand_ins": phase.on_stand_ins,
        "demand": phase.demand,
        "capacity": phase.capacity,
        "closed_routes": phase.closed_routes,
        "overrides": [codec.write_override(each) for each in phase.overrides],
        **({} if phase.baseline_orders == phase.overrides else {"baseline_orders": orders}),
        **codec.write_extra(phase.extra),
        **({} if rest is None else {"unreported": codec.write_extra(rest)}),
        **phase.notes,
    }


def _read_phase(stored: Json) -> Phase:
    orders = stored.pop("baseline_orders", stored["overrides"])
    rest = stored.pop("unreported", None)
    return Phase(
        since=stored.pop("since"),
        allocation=vector(stored.pop("allocation")),
        baseline=vector(stored.pop("baseline")),
        on_stand_ins=stored.pop("on_stand_ins"),
        demand=vector(stored.pop("demand")),
        capacity=vector(stored.pop("capacity")),
        closed_routes=codec.optional(vector, stored.pop("closed_routes")),
        overrides=tuple(map(codec.read_override, stored.pop("overrides"))),
        baseline_orders=tuple(map(codec.read_override, orders)),
        extra=codec.read_extra(stored.pop("extra", None)),
        unreported=None if rest is None else codec.read_extra(rest.get("extra")),
        notes=stored,  # All the keys that are left.
    )


def _packed(array: Vector) -> bytes:
    return array.astype(_FLOAT, copy=False).tobytes()


def _unpacked(stored: bytes) -> Vector:
    return np.frombuffer(stored, _FLOAT).astype(np.float64)
