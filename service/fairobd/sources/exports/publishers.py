"""Known publishers' conventions. The first entry that fits the columns or titles is used."""

import re
from dataclasses import replace
from typing import NamedTuple

from fairobd.sources.exports.choices import DESCRIBES_A_CHANNEL, FED_IN
from fairobd.sources.exports.export import Export
from fairobd.sources.exports.request import Habits, Request
from fairobd.times import format_duration, parse_duration


class Unwanted(NamedTuple):
    """Rows that publishers mix in with the series that a fleet needs."""

    column: str  # A pattern that fits the column's name.
    cell: str  # A pattern that fits those rows' cells.
    meaning: str
    only_for_meters: bool = False  # These are left out with a warning, and others with a note.
    is_misleading: bool = False  # A file that has only such rows is refused.


_US = {"date_order": "mdy", "decimal": "point"}
_ERCOT, _ERCOT_FLAG = _US | {"timezone": "America/Chicago"}, "dstflag|repeat(ed)?hourflag"
_NEW_YORK = _US | {"timezone": "America/New_York"}

PUBLISHERS = (
    Habits("ERCOT", (_ERCOT_FLAG, "deliveryhour"), _ERCOT | {"stamps": "end"}),
    Habits("ERCOT", (f"{_ERCOT_FLAG}|ercot", "hourending|settlementpoint|scedtime"), _ERCOT),
    Habits("EIA", ("^period$", "respondent|fromba|subba"), {"timezone": "UTC", "stamps": "end"}),
    Habits("EIA", ("balancingauthority|regioncode", "endofhour|hourending"), _US),
    Habits("NYISO", ("^rt[dc]endtimestamp$", "ptid"), _NEW_YORK | {"stamps": "end"}),
    Habits("NYISO", ("^timestamp$", "^ptid$", "lbmp"), _NEW_YORK, fine_stamps_end=True),
    Habits("NYISO", ("^timestamp$", "^ptid$"), _NEW_YORK),
    Habits("ISO-NE", ("^hourending$", "^locationid$|^locationname$"), _NEW_YORK),
    Habits("MISO", ("^node$", "^type$", "^value$", "^hourending$"), _US, standard_time="UTC-5"),
    Habits("IESO", ("ontario|^hoep$", "hour$"), {"stamps": "end"}, standard_time="UTC-5"),
    Habits("AESO", (r"^date\(he\)$",), _US | {"timezone": "America/Edmonton"}),
    Habits(
        "AEMO",
        ("^(settlementdate|intervaldatetime)$", "^(region|regionid|duid|rrp|interconnectorid)$"),
        {"stamps": "end", "date_order": "dmy", "decimal": "point"},
        standard_time="UTC+10",
    ),
    Habits(
        "Great Britain",
        ("^settlement(date|day)$", "^settlementperiod$", "^(nd|tsd|demand)$|system(sell|buy)price"),
        {"timezone": "Europe/London", "period": 1800, "date_order": "dmy"},
    ),
    Habits("JEPX", ("時刻コード",), {"timezone": "Asia/Tokyo", "period": 1800, "decimal": "point"}),
    Habits(
        "OMIE", ("^(omie|marginalp[di]bc)",), {"timezone": "Europe/Madrid", "date_order": "dmy"}
    ),
    Habits(
        "CloudWatch", ("^timestamps?$", "^(average|sum|maximum|samplecount)$"), {"stamps": "start"}
    ),
    Habits("GME", ("^mercato$", "^ora$"), {"timezone": "Europe/Rome", "stamps": "end"}),
    Habits("REE", ("^dia$", "^pcb$"), {"timezone": "Europe/Madrid", "date_order": "dmy"}),
    Habits("PSE", ("^dtime$", "^businessdate$"), {"timezone": "Europe/Warsaw", "stamps": "end"}),
    Habits(
        "NEM12",
        ("^nem12$", "^nmi$"),
        {"date_order": "dmy", "counter": False},
        standard_time="UTC+10",
    ),
    Habits("Smart Meter Texas", ("^esiid$", "^usagedate$"), _ERCOT),
    Habits("Spain's distributors", ("^cups$", "^hora$"), {"date_order": "dmy", "stamps": "end"}),
    Habits("E-REDES", ("^data$", "^hora$", "^consumo(registado|medido)"), {"stamps": "end"}),
    Habits("Enedis", ("^horodate$|^measuretype$", "^valeur$|^intervallength$"), {"stamps": "end"}),
    Habits("Netz NÖ", ("^messzeitpunkt$",), {"timezone": "Europe/Vienna", "stamps": "end"}),
    Habits("Fluvius", ("^van.?datum|^from.date", "^register$"), {"date_order": "dmy"}),
    Habits("ESB Networks", ("^mprn$", "^readdateandendtime$"), {"date_order": "dmy"}),
    Habits(
        "Liander",
        ("^eancode", "^meterreadingdate$"),
        {"date_order": "dmy", "stamps": "end"},
        units={r"^(reading|usage)\d$": "kWh"},
        usage={"column": "reading1 + reading2", "sum": True, "counter": True},  # 3 and 4 export.
    ),
    Habits("Octopus", ("^consumption$", "^intervalstart$"), units={"^consumption$": "kWh"}),
    Habits(
        "Home Assistant",
        ("^entityid$", "^state$", "^lastchanged$"),
        {"time_column": "changed", "column": "state", "hold": True},
    ),
    Habits("PRTG", ("^datetime$", r"^datetime\(raw\)$"), {"time_column": "Date Time"}),
    Habits("InfluxDB", ("^start$", "^stop$", "^time$", "^field$"), {"time_column": "_time"}),
    Habits(
        "Tasmota",
        (r"^energy\.totalstarttime$",),
        units={r"^energy\.power$": "W", r"^energy\.(total|today)$": "kWh"},
    ),
)

_NO_USAGE = {"only_for_meters": True, "is_misleading": True}
_UNIT = "unit[sé]?$|uom$|eenheid|einheit"
_HIGHEST = r"piekvermogen|(peak|max(imum)?) (power|demand)( \(\w+\))?"
_NOT_ACTIVE = (
    r"(.*[\W_])?([km]?varh?|reactive|apparent|gas|m[3³]|therms?"
    r"|(?<!low )(?<!medium )(?<!high )voltage)([\W_].*)?"
)

# In this order: Spain's intraday auctions have sequences too.
UNWANTED_ROWS = (
    Unwanted("is.?current", "false|n|0", "superseded"),
    Unwanted(r"^contract_MarketAgreement\.type$", "A07", "of an intraday auction"),
    # ENTSO-E's sequence 1 is the coupled day-ahead auction. Germany and Austria have a second.
    Unwanted(r"^classificationSequence_\w+\.position$", "[2-9]", "not of the main auction"),
    Unwanted("^sequence$", "(sequence )+[2-9]", "not of the main auction"),
    Unwanted("^NMI suffix$", "[^E].", "not energy drawn from the grid"),
    Unwanted("^flow direction$", "reverse", "energy fed into the grid"),
    Unwanted("^commodity$", "other", "not electricity"),
    Unwanted("^meternummer$", r"G\d{16}", "of a gas meter", **_NO_USAGE),
    Unwanted("^flow direction$", "total", "the sum of energy drawn and fed in", **_NO_USAGE),
    Unwanted("^statistic$", "maximum|minimum|other", "not the mean power or energy", **_NO_USAGE),
    Unwanted(DESCRIBES_A_CHANNEL, _HIGHEST, "not the mean power or energy", **_NO_USAGE),
    Unwanted(
        "quality|status$",
        "questionable|invalid|failed|forecast|projected|normalized",
        "marked as forecast or doubtful",
        **_NO_USAGE,
    ),
    Unwanted(DESCRIBES_A_CHANNEL, FED_IN, "energy fed into the grid", only_for_meters=True),
    Unwanted(DESCRIBES_A_CHANNEL, _NOT_ACTIVE, "not active power", only_for_meters=True),
    Unwanted(
        _UNIT,
        rf"{_NOT_ACTIVE}|k?V|A|Hz|[km]?VAh?|uom \d+",
        "not active power",
        only_for_meters=True,
    ),
)


def with_habits(export: Export, request: Request) -> Request:
    """The request, with the publisher's habits for the options that the user left out."""
    if request.kind.adds_up and not request.period and (period := _stated_period(export)):
        request = replace(request, period=period)
    names = [re.sub("[ _]", "", name).lower() for name in (*export.names, export.titles[:500])]
    for habits in PUBLISHERS:
        if all(any(re.search(sign, name) for name in names) for sign in habits.signs):
            implied = {"timezone": habits.standard_time, **habits.options}
            unset = {
                k: v for k, v in implied.items() if v is not None and getattr(request, k) is None
            }
            if unset:
                said = " ".join(_typed(key, value) for key, value in unset.items())
                request.notes.append(f"This is the layout of {habits.name}, which implies {said}.")
            return replace(request, habits=habits, **unset)
    return request


def _stated_period(export: Export) -> float | None:
    """The interval's length, if a column gives all rows the same one.

    Examples are PT15M, or 15 under "Duration (min)".
    """
    lengths = {
        f"{cell}min" if cell.isdecimal() and "min" in name.lower() else cell
        for index, name in enumerate(export.names)
        if re.search("duration|resolution|interval.?length", name, re.IGNORECASE)
        for cell in export.column(index).cells
    }
    try:
        (length,) = lengths
        return parse_duration(length.removeprefix("PT")) or None
    except ValueError:
        return None


def _typed(key: str, value: str | float) -> str:
    option = f"--{key.replace('_', '-')}"
    if isinstance(value, bool):
        return option if value else f"--no-{key}"
    return f"{option} {value if isinstance(value, str) else format_duration(value)}"
