"""`--from` and `--to`. A cut must give what a file with only those rows gives."""

import json

import pytest

from fairobd.times import format_time
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, write_config

HEADER = "time,workload,price:a,price:b,price:c,health:a,health:b,health:c"


def at(hour):
    return format_time(T0 + hour * HOUR)


def files(folder, hours, column=None, cells=None, workloads=None):
    """Site a's price is 10 times the hour. `cells` are those of one more column, by hour."""
    lines = [f"{HEADER},{column}" if column else HEADER]
    for hour in hours:
        line = f"{at(hour)},{(workloads or {}).get(hour, 1.5)},{10 * hour},40,50,60,15,35"
        lines.append(f"{line},{cells.get(hour, '')}" if column else line)
    (folder / "trace.csv").write_text("\n".join(lines))
    return "-c", write_config(folder), "--trace", folder / "trace.csv"


def replayed(*options, policy="fairobd"):
    done = run("replay", *options, "--policy", policy, "--json")
    assert done.stderr == ""
    return json.loads(done.stdout)


def test_the_rounds_that_start_in_the_span_are_billed_with_all_their_rows(tmp_path):
    given = files(tmp_path, [quarter / 4 for quarter in range(32)])
    span = "--from", at(1.5), "--to", at(4.25)
    done = run("replay", *given, *span, "--policy=proportional", "--json")
    found = json.loads(done.stdout)
    mean_price = 10 * (2 + 4.75) / 2  # The rounds of 2:00, 3:00 and 4:00.
    assert found["rounds"] == 3
    assert found["policies"][0]["bill"] == pytest.approx(
        0.5 * (1.2 * mean_price + 1.1 * 40 + 1.3 * 50)
    )


@pytest.mark.parametrize("options", [[], ["--window=2"], ["--foresight=price=3h"]])
def test_the_controller_starts_afresh_and_sees_nothing_outside(tmp_path, options):
    outside = {0: "", 1: 30_000, 8: ""}  # They must cause no warning either.
    given = files(tmp_path, range(10), "limit:b", {2: 0, 4: 0.2}, workloads=outside)
    cut = replayed(*given, *options, "--from", at(3), "--to", at(7))
    assert cut == replayed(*files(tmp_path, range(3, 7), "limit:b", {4: 0.2}), *options)


@pytest.mark.parametrize("options", [[], ["--live", "--set=tracking.enabled=true"]])
def test_a_capacity_from_before_the_span_still_stands(tmp_path, options):
    cut = replayed(*files(tmp_path, range(6), "capacity:b", {1: 0.1}), *options, "--from", at(3))
    assert cut == replayed(*files(tmp_path, range(3, 6), "capacity:b", {3: 0.1}), *options)
    assert cut != replayed(*files(tmp_path, range(3, 6)), *options)


def test_a_span_that_is_only_partly_covered_is_told(tmp_path):
    given = *files(tmp_path, range(2, 6)), "--policy=fairobd"
    for span in (["--from", "2026-01-05"], ["--to", "2026-01-06"]):
        said = run("replay", *given, *span).stderr
        assert "part of the span, so the replay runs from 2026-01-05 02:00 UTC to 2026-01" in said
    assert run("replay", *given, "--from", at(2), "--to", at(6)).stderr == ""


@pytest.mark.parametrize("command", [["replay"], ["tune"], ["sweep", "--grid=cost.fairness=1"]])
def test_a_span_with_nothing_to_replay_is_refused_with_the_traces_own(tmp_path, command):
    given = *command, *files(tmp_path, range(4), "passed_over", {2: 1}, workloads={1: ""})
    own = "The trace runs from 2026-01-05 00:00 UTC to 2026-01-05 04:00 UTC."
    assert own in refusal(*given, "--from", at(4))
    assert own in refusal(*given, "--to", at(0))
    assert "has any workload" in refusal(*given, "--from", at(1), "--to", at(3))
    assert "--from must lie before --to" in refusal(*given, "--from", at(2), "--to", at(2))
    assert "--to: " in refusal(*given, "--to", "tomorrow")
