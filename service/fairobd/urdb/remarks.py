"""What is left out of a tariff, and the signs that it may not be the site's.

Every field is either read elsewhere, known not to affect the bill, or named here.
"""

import re
from collections.abc import Iterator
from datetime import UTC, datetime

from fairobd.config.settings import Site
from fairobd.errors import Refused, excerpt, some
from fairobd.urdb.record import Record, number, says_something, text_of
from fairobd.urdb.tiers import HOURS_IN_MONTH, read_structure

_STRUCTURES = ("energyratestructure", "demandratestructure", "flatdemandstructure")
_COMMENTS = ("description", "basicinformationcomments", "energycomments", "demandcomments")
_ATTRIBUTES = ("energyattrs", "demandattrs", "fixedattrs")
# What each amount is, and the field that has its unit.
_AMOUNTS = {
    "fixedchargeeaaddl": ("the fixed fee for each further meter", "fixedchargeunits"),
    "mincharge": ("the minimum charge", "minchargeunits"),
    "minmonthlycharge": ("the minimum monthly charge", ""),
    "annualmincharge": ("the minimum annual charge", ""),
    "demandreactivepowercharge": ("the charge for each kVAR of reactive power", ""),
}
_READ = {
    *(*_STRUCTURES, *_COMMENTS, *_ATTRIBUTES, *_AMOUNTS, "fixedchargeunits", "minchargeunits"),
    *("fixedchargefirstmeter", "fixedmonthlycharge"),
    *("energyweekdayschedule", "energyweekendschedule", "fueladjustmentsmonthly"),
    *("demandweekdayschedule", "demandweekendschedule", "demandrateunit", "demandwindow"),
    *("flatdemandmonths", "flatdemandunit", "demandunits"),
    *("coincidentratestructure", "coincidentrateschedule", "coincidentrateunit"),
    *("lookbackpercent", "lookbackrange", "lookbackmonths", "demandratchetpercentage"),
    *("peakkwcapacitymin", "peakkwcapacitymax", "peakkwhusagemin", "peakkwhusagemax"),
    *("utility", "name", "country", "servicetype", "enddate"),
}
_WITHOUT_MONEY = {
    *("id", "label", "uri", "eia", "eiaid", "sector", "startdate", "latestupdate", "revisions"),
    *("approved", "isdefault", "supersedes", "supercedes"),
    *("source", "sourceparent", "sourcereference"),
    *("peakkwcapacityhistory", "peakkwhusagehistory", "demandhist", "energyhist"),
    *("voltageminimum", "voltagemaximum", "servicemin", "servicemax", "voltagecategory"),
    *("phasewiring", "dgrules", "usenetmetering"),
    *("energytoulabels", "demandtoulabels", "demandlabels"),
}


def parts_left_out(record: Record) -> Iterator[str]:
    for name, (what, unit_field) in _AMOUNTS.items():
        if says_something(record.get(name)):
            amount = _short(record[name]).removeprefix("$")
            per = _short(record.get(unit_field)).removeprefix("$")
            yield f"Left out: {what}, ${amount}{per} ({name})."
    if says_something(record.get("fueladjustmentsmonthly")):
        yield (
            "Left out: the monthly fuel adjustments (fueladjustmentsmonthly). To bill today's, "
            "add a tariff feed with add = true."
        )
    tiers = [tier for name in _STRUCTURES for each in read_structure(record, name) for tier in each]
    if any(tier.sells for tier in tiers):
        yield "Left out: the sell rates, for energy that is sent to the grid."
    for name in _ATTRIBUTES:
        if says_something(record.get(name)):
            yield f"Left out: the further terms in {name}: {some(_terms(record[name]), 5)}."
    for name, value in record.items():
        if name not in _READ and name not in _WITHOUT_MONEY and says_something(value):
            spelt = excerpt(record.spelling[name])
            yield f"Left out: the unknown field {spelt}, which is {_short(value)}."
    for key in sorted({key for tier in tiers for key in tier.unknown_keys}):
        yield f"Left out: the unknown field {excerpt(key)} of some tiers."
    yield from _parts_in_other_places(record)


def about_holidays(site: Site) -> str:
    remedy = "Those in site.holidays apply" if site.holidays else "List them in site.holidays"
    return f"Left out: holidays, which the database does not give. {remedy}."


def _terms(attributes: object) -> Iterator[str]:
    """The API has {name: value}, and the bulk download {"key": name, "val": value}."""
    for each in attributes if isinstance(attributes, list) else [attributes]:
        if not isinstance(each, Record):
            yield _short(each)
        elif "key" in each:
            yield f"{_short(each['key'])} = {_short(each.get('val'))}"
        else:
            yield from (f"{_short(each.spelling[key])} = {_short(each[key])}" for key in each)


def _short(value: object) -> str:
    text = text_of(value)
    return text if len(text) <= 60 else text[:59] + "…"


def doubts(record: Record, kw: float) -> Iterator[str]:
    # These ranges say who may take the tariff. They are no minimum on the bill.
    unit = _short(record.get("demandunits", "kW"))
    yield from _outside_range(record, "peakkwcapacity", unit, kw, f"{kw:,.0f} kW")
    kwh = kw * HOURS_IN_MONTH
    yield from _outside_range(record, "peakkwhusage", "kWh", kwh, f"{kwh:,.0f} kWh a month")
    if says_something(record.get("enddate")):
        yield f"Warning: the tariff's end date is {_date(record['enddate'])}. Look for a newer one."


def _parts_in_other_places(record: Record) -> Iterator[str]:
    service = text_of(record.get("servicetype")).lower()
    if service == "delivery":
        yield (
            "Warning: the tariff covers delivery only, without the energy itself. If another "
            "source gives the price of the energy, set add = true in this tariff's feed."
        )
    elif service == "energy":
        yield "Warning: the tariff covers energy only. The charges for delivery are in another."
    has_ratchet = says_something(
        [record.get(name) for name in ("lookbackpercent", "demandratchetpercentage")]
    )
    for name in _COMMENTS:
        if not has_ratchet and re.search("ratchet", text_of(record.get(name)), re.IGNORECASE):
            yield f"Warning: the text in {name} mentions a ratchet, but no field gives one."


def _outside_range(record: Record, name: str, unit: str, size: float, words: str) -> Iterator[str]:
    try:
        least, most = (number(record.get(name + end, 0.0), name + end) for end in ("min", "max"))
    except Refused as reason:
        yield f"Warning: {reason}. Check that the site may take this tariff."
        return
    if size < least:
        limit = f"at least {least:,.12g}"
    elif 0 < most < size:
        limit = f"at most {most:,.12g}"
    else:
        return
    yield f"Warning: the tariff is for customers of {limit} {unit}. The full site draws {words}."


def _date(value: object) -> str:
    """The API gives seconds. The bulk download gives milliseconds, or text."""
    try:
        stamp = number(value, "enddate")
        return f"{datetime.fromtimestamp(stamp / 1000 if stamp > 1e11 else stamp, UTC):%Y-%m-%d}"
    except (ValueError, OverflowError, OSError):
        return text_of(value)[:10]
