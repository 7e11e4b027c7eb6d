"""A refusal offers only whole commands that work. Each right value is worked out by hand."""

# ruff: noqa: E501, F811

import os
import shlex

import pytest

from fairobd_sim.cli import import_offers
from tests.sources.test_exports import UTC, export  # noqa: F401
from tests.sources.test_meters import green_button, table
from tests.support.cli import refusal, run

USAGE, PRICE, WORKLOAD = (["--as", name] for name in ("usage:a", "price:a", "workload"))


def offers(said):
    return [line for line in said.splitlines() if line.startswith("fairobd import")]


def values_of(command):
    rows = run(*shlex.split(command)[1:]).stdout.split()[1:]
    return [float(row.split(",")[1]) for row in rows]


def side_by_side(header, *hours):
    return table(header, *((60 * n, row) for n, rows in enumerate(hours) for row in rows))


# The file, its options, and the values that each command gives, in the order of the offers.
OFFERED = {
    "export in the first column": (table("time,Export MW,Import MW", "9,1", "9,2"), USAGE, [[1, 2]]),
    "a name that fits both": (table("time,Active export MW,Active import MW", "9,1"), [*USAGE, "--column", "Active"], [[1]]),
    "a sum that would add export": (table("time,Export MW,Import MW", "9,1"), [*USAGE, "--sum"], [[1]]),
    "registers in columns": (table("time,Day MW,Night MW,Export day MW", "1,0,9", "0,2,9"), USAGE, [[1, 2]]),
    "registers in rows": (side_by_side("time,Register,MW", ["Dag,1", "Nacht,2"], ["Dag,3", "Nacht,4"]), USAGE, [[3, 7]]),
    "registers beside their total": (side_by_side("time,Register,MW", ["Day,1", "Night,2", "24 Hr,3"]), USAGE, [[3]]),
    "halls": (table("time,Hall 1 MW,Hall 2 MW,Export MW", "1,2,9"), USAGE, [[3], [1], [2]]),
    "a total beside its parts": (table("time,A MW,B MW,Total MW", "1,2,3"), USAGE, [[3]]),
    "a mean beside extremes": (table("time,Max MW,Min MW,Avg MW", "3,1,2"), USAGE, [[2]]),
    "channels in an unknown language": (side_by_side("time,Type,MW", ["ki,0", "be,4"], ["ki,0", "be,5"]), USAGE, [[4, 5]]),
    "meters": (side_by_side("time,meter,MW", ["O'Hare 1,1", "$x,2"], ["O'Hare 1,1", "$x,3"]), USAGE, [[3, 4], [1, 1], [2, 3]]),
    "a meter with half the hours": (side_by_side("time,meter,MW", ["A,1", "B,2"], ["A,1", "B,2"], ["B,3"], ["B,4"]), USAGE, [[2, 2, 3, 4]]),
    "pods in columns": (table("time,web-x7k,web-q2p", "1,2"), WORKLOAD, [[3], [1], [2]]),
    "a price beside its parts": (side_by_side("time,type,p", ["MCC,1", "LMP,30", "MCL,2"]), PRICE, [[30]]),
    "a price beside an emission rate": (table("time,Intensity g/kWh,Price $/MWh", "400,30"), PRICE, [[30]]),
    "an earlier condition": (side_by_side("time,iso,node,p", ["X,A,1", "X,B,2", "Y,A,3"]), [*PRICE, "--where=iso=X"], [[1], [2]]),
    "two steps": (table("time,Export MWh,Import MWh counter", "0,10", "0,12", "0,15"), USAGE, [[2, 3]]),
    "a power that is called a total": (table("time,MW", 1, 2), [*USAGE, "--counter", "--round", "1h"], [[1, 2]]),
    "two columns named one by one": (table("time,A MW,B MW,C MW", "1,2,4"), [*USAGE, "--column", "A MW", "--column", "B MW", "--sum"], [[3]]),
    "a header of two lines": (table('time,"Import|MW","Export|MW"', "1,9"), USAGE, [[1]]),
    "a log": (table("time,path", (0, "/a"), (1, "/b")), WORKLOAD, [[2]]),
    "a register of Green Button": (green_button(({"uom": 72, "powerOfTenMultiplier": 6, "accumulationBehaviour": 1}, [5, 6, 8])), USAGE, [[1, 2]]),
    "registers behind a label that begins with a digit": (
        side_by_side("time,Type,MW", *[["24 Hr Export,9", "Night Import,1", "Day Peak Import,2", "Day Off-Peak Import,4"]] * 2), USAGE, [[7, 7]],
    ),
    "a register of peak demand": (table("time,Register,kW", "Piekvermogen,3", "Piekvermogen,2"), USAGE, []),
    "a sum of totals, their steps and export": (
        "eancode,meterreadingdate,reading1,usage1,reading2,reading3|1,13-01-2026,0,5,0,0|1,14-01-2026,24000,24000,48000,7", [*USAGE, *UTC, "--sum"], [[3] * 24],
    ),
    "only extremes": (table("time,Max MW,Min MW", "3,1"), USAGE, []),
    "no zone": ("time,a,b|2026-01-05 00:00,1,2", PRICE, []),
    "no unit": (table("time,a,b", "1,2"), USAGE, []),
}  # fmt: skip


@pytest.mark.parametrize("case", OFFERED)
def test_each_offer_gives_right_values(export, case):
    text, options, expected = OFFERED[case]
    commands = offers(refusal("import", export(text), *options))
    assert list(map(values_of, commands)) == expected


def test_it_names_what_stands_in_the_way_of_every_offer(export):
    said = refusal("import", export("time,a,b|2026-01-05 00:00,1,2"), *PRICE)
    assert "With --column, the import stops too: Nothing in" in said
    assert "--timezone" in said


def test_both_orders_of_a_date_are_offered_with_the_shorter_span_first(export):
    said = refusal("import", export("time,p|01/03/2026,1|02/03/2026,2"), *PRICE, *UTC)
    assert [command[-3:] for command in offers(said)] == ["dmy", "mdy"]


def test_a_trial_writes_nothing_and_its_command_keeps_the_other_options(export, tmp_path):
    trace = tmp_path / "my trace.csv"
    said = refusal("import", export(table("time,Export MW,Import MW", "9,1")), *USAGE, "--into", trace)  # fmt: skip
    assert not trace.exists()
    run(*shlex.split(offers(said)[0])[1:])
    assert trace.read_text().split()[1].endswith(",1")


def test_a_file_that_is_slow_to_read_gets_no_command(export, monkeypatch):
    monkeypatch.setattr(import_offers, "SECONDS_TO_TRY", 0)
    said = refusal("import", export(table("time,a,b", "1,2")), *PRICE)
    assert (offers(said), "too long to read" in said) == ([], True)


def test_a_pipe_gets_no_command_and_is_told_why():
    reading, writing = os.pipe()
    os.write(writing, b"time,Export MW,Import MW\n2026-01-05T00:00Z,9,1\n")
    os.close(writing)
    said = refusal("import", f"/dev/fd/{reading}", *USAGE)
    os.close(reading)
    assert (offers(said), "read only once" in said, "--sum" in said) == ([], True, False)
