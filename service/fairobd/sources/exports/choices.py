"""Which of several columns or series the user may want, judged by their names and their rows."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.refusals import Way, each_of
from fairobd.sources.tables.sheet import Column

_IMPORT = r"import|afname|offtake|bezug|pr[ée]l[èe]v|soutir"
_EXPORT = (
    r"export(ed|ação|ación)?(?![a-z])|inje[ck]t|injeç|feed.?in|einspeis|teruglever|immess|vertid"
    r"|outflow|(?<![\d.])2\.(8|29)\.\d"  # The last is the OBIS code.
)
# A label such as "Import/Export" describes the meter, and not one of its channels.
FED_IN = rf"(?!.*({_IMPORT})).*({_EXPORT}).*"
# Words such as these are too vague to leave rows out by, but they are enough not to offer them.
MAYBE_FED_IN = rf"{_EXPORT}|generat|produc|return|receiv|surplus|solar|erzeug|\ba-(?!\w)"
_EXTREME = r"\bmax(im\w+)?\b|(?<!\d )\bmin(im\w+)?\b|\bstd|\bp9\d\b|sample count"
_PART_OF_A_PRICE = r"\bcong|\bloss|\bm(c[cel]|lc|ghg)\b|lmp (ene|ghg)|system energy|feed.?in"
_UNWANTED = {
    Kind.METER: rf"{_EXTREME}|{MAYBE_FED_IN}|forecast",
    Kind.RATE: rf"{_EXTREME}|{_PART_OF_A_PRICE}|volume",
}
_TOTAL = r"\b(total|sum|gesamt)\b"
_A_LOAD = rf"consum|usage|verbr|demand|load|average|\b(avg|mean)\b|{_TOTAL}"
_WANTED = {
    Kind.METER: f"{_IMPORT}|{_A_LOAD}",
    Kind.RATE: r"lb?mp|pri[cxj]|\bpris|preis|precio|rrp|intensity|moer",
}
_TARIFF_REGISTER = (
    r"\b(day|night|dag|nacht|tag|jour|nuit|(off ?)?peak|shoulder|dal|piek|[hn]t|h[pc]"
    r"|(t|tarif+|tarief|rate) ?\d|1\.8\.[1-9])\b"
)
# The series that differ in such a column measure different things, so they have no sum.
DESCRIBES_A_CHANNEL = (
    r"typ|tipo|regist|direction|richt|^sens$|flow|channel|kanaa?l|obis|measure|quantity|metric"
    r"|grandeur|entity|field|__name__"
)
_WHOLE = 0.9  # The share of a file's rounds that a series must have, to be offered.


def column_ways(names: Sequence[str], request: Request) -> list[Way]:
    """The ways to choose among columns of numbers."""
    wanted = _likely(names, request, only_the_best=request.kind is not Kind.LOAD)
    singles = each_of("column", wanted)
    if not request.kind.adds_up or len(wanted) < 2:
        return singles
    if totals := [name for name in wanted if _says(_TOTAL, name)]:
        return each_of("column", totals)
    added: Way = {"sum": True}
    if len(wanted) < len(names):
        added = {"column": " + ".join(wanted), "sum": True}
    if _are_registers(wanted):
        return [added]
    return [added, *singles] if _are_parts_of_one(wanted, request) else singles


def row_ways(
    column: Column, starts: Sequence[float], values: Vector, request: Request
) -> list[Way]:
    """The ways to choose among the series that `column` tells apart."""
    rows = defaultdict(list)
    for row, label in enumerate(column.cells):
        rows[label].append(row)
    rounds = np.array(starts) // request.round
    needed = _WHOLE * len(np.unique(rounds))
    whole = {label for label in rows if len(np.unique(rounds[rows[label]])) >= needed}
    is_channel = _says(DESCRIBES_A_CHANNEL, column.name)
    wanted = _likely(list(rows), request, only_the_best=is_channel)
    if request.kind is Kind.METER and is_channel:  # A site draws more than it feeds in.
        wanted.sort(key=lambda label: -np.nansum(values[rows[label]]))
    are_registers = request.kind is Kind.METER and _are_registers(wanted)
    singles: list[Way] = [
        {"where": (*request.where, (column.name, label))}
        for label in wanted
        if label in whole and not are_registers
    ]
    # The sum of meters is known only where all of them have data.
    has_a_sum = (
        request.kind.adds_up
        and len(wanted) == len(rows)
        and (are_registers or not is_channel)
        and (request.kind is not Kind.METER or len(whole) == len(rows))
    )
    return [{"sum": True}, *singles] if has_a_sum else singles


def is_no_usage(name: str) -> bool:
    """Whether a column's name says that it holds extremes, or energy fed into the grid."""
    return _says(_EXTREME, name) or bool(re.fullmatch(FED_IN, _words(name)))


def _likely(names: Sequence[str], request: Request, only_the_best: bool) -> list[str]:
    """The names that may fit the request. Those that say what it asks for come first."""
    fitting = [name for name in names if not _says(_UNWANTED.get(request.kind, _EXTREME), name)]
    if request.kind is Kind.METER and _are_registers(fitting):  # Any other may be their total.
        fitting = [name for name in fitting if not _says(_TARIFF_REGISTER, name)] or fitting
    best = [name for name in fitting if _says(_WANTED.get(request.kind, _A_LOAD), name)]
    return best if best and only_the_best else list(dict.fromkeys([*best, *fitting]))


def _are_parts_of_one(names: Sequence[str], request: Request) -> bool:
    """Whether the names differ only as those of halls or pods do."""
    if any(_says(DESCRIBES_A_CHANNEL, name) for name in names):
        return False
    numbers = r"\d+|\b[a-z]\b" + (r"|(?<=-)\w+" if request.kind is Kind.LOAD else "")
    return len({re.sub(numbers, "", _words(name)) for name in names}) == 1


def _are_registers(names: Sequence[str]) -> bool:
    """Whether each counts only in the hours of its tariff, so that one alone is incomplete."""
    return sum(_says(_TARIFF_REGISTER, name) for name in names) > 1


def _says(pattern: str, name: str) -> bool:
    return bool(re.search(pattern, _words(name)))


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", name).lower()
