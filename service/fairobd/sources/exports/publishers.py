"""Publishers' habits. Their columns or titles give them away, and the first that fits counts."""

import re
from dataclasses import replace

from fairobd.sources.exports.export import Export
from fairobd.sources.exports.request import Habits, Request
from fairobd.times import format_duration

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
)


def with_habits(export: Export, request: Request) -> Request:
    """The request, with the publisher's habits for the options that the user left out."""
    names = [re.sub("[ _]", "", name).lower() for name in (*export.names, export.titles[:500])]
    for habits in PUBLISHERS:
        if all(any(re.search(sign, name) for name in names) for sign in habits.signs):
            implied = {"timezone": habits.standard_time, **habits.options}
            unset = {k: v for k, v in implied.items() if v and getattr(request, k) is None}
            if unset:
                said = " ".join(
                    f"--{key.replace('_', '-')} {_typed(v)}" for key, v in unset.items()
                )
                request.notes.append(f"This is the layout of {habits.name}, which implies {said}.")
            return replace(request, habits=habits, **unset)
    return request


def _typed(value: str | float) -> str:
    return value if isinstance(value, str) else format_duration(value)
