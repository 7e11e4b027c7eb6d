"""The tables of a replay and of a sweep, for the terminal and for pages alike."""

from collections.abc import Collection, Sequence
from typing import Any

from fairobd.features.queues import Queues
from fairobd.models.model import Model
from fairobd.times import format_duration
from fairobd.views.figures import Listing, adding_up, figure_places
from fairobd.views.policies import meanings
from fairobd_sim.backtest.parallel import Figures
from fairobd_sim.report.words import unserved_share

Columns = dict[str, list[str]]
_OF_JOBS = {
    "mean delay": ("mean_delay_hours", "{:z,.1f} h"),
    "worst delay": ("worst_delay_hours", "{:z,.1f} h"),
    "pauses": ("pauses", "{:,}"),
}
_OF_LOAD = "unserved", "surplus", "moving load"


def about_units(model: Model, varied: Collection[str] = ()) -> str:
    """`varied` names the settings that differ between the rows of a sweep."""
    settings = model.settings
    length = "each row's own length" if "fleet.round" in varied else format_duration(settings.round)
    units = f"in {settings.fleet.currency}"
    if not model.wording.is_money:
        units = f"with money {units} and benefits in weighted servers"
    return f"For an average round of {length}, {units}"


def about_points(model: Model) -> str:
    return f"For an average round of {format_duration(model.settings.round)}, in points"


def has_burdens(rows: Sequence[Figures], model: Model) -> bool:
    """False for a fleet without health rates."""
    return not model.wording.is_money or any(row["worst_burden"] for row in rows)


def outcome_table(summary: dict[str, Any], model: Model, explained: bool = True) -> Listing:
    """What each policy costs in money, in damage and in unserved demand."""
    rows = summary["policies"]
    columns = {"policy": [row["policy"] for row in rows]}
    columns |= _bills(rows)
    columns |= _service(rows, model)
    if summary["live"]:
        columns["surplus"] = [f"{row['surplus_share']:.1%}" for row in rows]
        columns["revisions/h"] = [f"{row['revisions']:,.2f}" for row in rows]
    if explained:
        columns["what it does"] = [meanings(model)[row["policy"]] for row in rows]
    return _listing(columns, model)


def cost_table(summary: dict[str, Any], model: Model) -> Listing:
    """The parts of the total cost, by which policies are ranked."""
    rows = summary["policies"]
    headers = {"hitting": "running cost", "switching": "moving load"}
    if has_burdens(rows, model):
        headers["fairness"] = "fairness"
    paid = (key for key in model.features if any(_amount(row, key) for row in rows))
    headers |= {key: model.features[key].name for key in paid}
    places = _money_places(rows)
    printed = [adding_up([row[key] for key in headers], places, row["total"]) for row in rows]
    columns = {"policy": [row["policy"] for row in rows]}
    for header, amounts in zip(headers.values(), zip(*printed, strict=True), strict=True):
        columns[header] = _at(amounts, places)
    columns["total"] = _at([row["total"] for row in rows], places)
    if rows[0]["gap"] is not None:
        columns["over opt"] = [f"{row['gap']:z.1%}" for row in rows]
    return _listing(columns, model)


def sweep_table(rows: Sequence[Figures], model: Model, with_names: bool = False) -> Listing:
    columns = {key: [row["settings"][key] for row in rows] for key in rows[0]["settings"]}
    columns["policy"] = [row["policy"] for row in rows]
    columns |= _bills(rows)
    columns |= _service(rows, model, with_names)
    columns["total, in points"] = _at([row["total"] for row in rows], _money_places(rows))
    return _listing(columns, model)


def about_a_sweep(rows: Sequence[Figures], model: Model) -> str:
    about_damage = "Health damage is not measured, since no site has a health rate."
    if has_burdens(rows, model):
        about_damage = model.wording.about_worst
    money = "the bill and any allowance" if Queues.of(model).is_on else "the bill"
    return (
        f"{about_damage} The total is a score: {money} plus the penalties that your weights set. "
        "Nobody pays it, and it compares only rows that have the same weights."
    )


def _bills(rows: Sequence[Figures]) -> Columns:
    """Two bills can be compared only with their allowances for work put off."""
    columns = {"bill": [row["bill"] for row in rows]}
    if any(allowances := [_amount(row, Queues.key) for row in rows]):
        columns["allowance"] = allowances
    return {header: _at(amounts, _money_places(rows)) for header, amounts in columns.items()}


def _service(rows: Sequence[Figures], model: Model, with_names: bool = False) -> Columns:
    columns = {}
    if has_burdens(rows, model):
        worst = [row["worst_burden"] for row in rows]
        columns[model.wording.worst_column] = _at(worst, figure_places(max(map(abs, worst))))
        if with_names:
            columns["who"] = [row["worst"] for row in rows]
    if "jobs" in rows[0]:
        columns |= owners_columns(rows)
    return columns | {"unserved": [unserved_share(row["unserved_share"]) for row in rows]}


def owners_columns(rows: Sequence[Figures]) -> Columns:
    return {
        header: [form.format(row["jobs"][key]) if row["jobs"] else "" for row in rows]
        for header, (key, form) in _OF_JOBS.items()
    }


def _amount(row: Figures, key: str) -> float:
    """The promise has its figures under its key too, and they are no amount."""
    return row[key] if isinstance(row.get(key), float) else 0.0


def _money_places(rows: Sequence[Figures]) -> int:
    """One precision for all money in a table, at which the smallest bill can be read."""
    return figure_places(min((abs(row["bill"]) for row in rows if row["bill"]), default=0))


def _at(values: Sequence[float], places: int) -> list[str]:
    return [f"{value:z,.{places}f}" for value in values]


def _listing(columns: Columns, model: Model) -> Listing:
    if model.settings.is_loadless:
        columns = {header: cells for header, cells in columns.items() if header not in _OF_LOAD}
    return Listing(list(columns), list(zip(*columns.values(), strict=True)))
