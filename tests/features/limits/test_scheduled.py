import json
import re
import time

import pytest

from fairobd.times import format_time
from tests.support.cli import assert_verified, refusal, run
from tests.support.fleets import HOUR, T0, allocations
from tests.support.grids import rule
from tests.support.limits import WALL, at, fleet, order
from tests.support.servers import free_port, get, until
from tests.support.statements import decide
from tests.support.stores import Stored, as_message, batch_of

DAY = 24 * HOUR


def refused(stored, message):
    ((_, reason),) = batch_of(stored.controller, as_message(*message), now=stored.now).refusals
    return reason


@pytest.mark.parametrize("clock", [{}, WALL], ids=["event", "wall"])
def test_each_order_replaces_the_active_one_when_it_starts(tmp_path, clock):
    with Stored(tmp_path, **fleet(**clock)) as stored:
        decide(stored, 0)
        later = order("2", "drain", starts=0.2, expires=0.3), order("3", "pin", 3, starts=0.5)
        assert at(stored, 0.1, *later, order("1", "cap", 11, unit="MW")) == pytest.approx(6)
        assert [each["id"] for each in stored.decisions[-1]["scheduled"]] == ["2", "3"]
        assert stored.controller.next_due(stored.now) == T0 + 0.2 * HOUR
        seen = []
        for hour in 0.2, 0.3, 0.5:
            stored.restart()
            seen.append(at(stored, hour))
        assert seen == [0, 20, 3]
        assert [at(stored, 0.6, order("4", "clear", starts=0.7)), at(stored, 0.7)] == [3, 20]
        assert_verified(stored.path, len(stored.decisions))


def test_orders_are_refused_cleared_and_cancelled_alike_after_a_takeover(tmp_path, store):
    with Stored(tmp_path, **fleet(store=store, **WALL)) as stored:
        decide(stored, 0)
        first, second = order("1", "drain", None, 1, 2), order("2", "cap", 5, 2, 3)
        stored.deliver(first, second, order("now", "cap", 7))
        stored.writer.release(len(stored.decisions))
        stored.restart()
        assert "overlaps the cap with the id 2" in refused(stored, order("3", "pin", 1, 2.5))
        assert "before it starts" in refused(stored, order("3", "pin", 1, 6, 5))
        assert "no override with the id" in refused(stored, order("3", "clear", cancels="9"))
        assert at(stored, 0.1, order("4", "clear", cancels="1"), first) == 7
        assert at(stored, 0.2, order("5", "clear")) == 20
        stored.writer.release(len(stored.decisions))
        stored.restart()
        assert [decide(stored, hour)[0] for hour in (1, 2, 3)] == [20, 5, 20]


def test_a_scheduled_order_is_changed_in_one_step_or_not_at_all(tmp_path):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        stored.deliver(order("1", "drain", None, 1, 3), order("2", "cap", 5, 4, 5))
        assert "overlaps the cap" in refused(stored, order("3", "cap", 7, 2, 4.5, cancels="1"))
        assert "needs its own start" in refused(stored, order("3", "cap", 7, cancels="1"))
        assert "no override with the id" in refused(stored, order("3", "cap", 7, 8, cancels="9"))
        stored.deliver(order("3", "cap", 7, 2, 4, cancels="1"))
        stored.restart()
        assert [decide(stored, hour)[0] for hour in range(3)] == [20, 20, 7]
        # The change comes when the order has begun, and keeps its start.
        assert at(stored, 2.5, order("4", "cap", 9, 2, 4, cancels="3", issued=T0 + 2.5 * HOUR)) == 9
        stored.restart()
        assert [decide(stored, hour)[0] for hour in range(3, 6)] == [9, 5, 20]


def test_a_start_in_the_time_of_old_data_is_refused(tmp_path):
    with Stored(tmp_path, **fleet()) as stored:
        decide(stored, 0)
        stored.now = T0 + 30 * DAY
        assert "real times even on the event clock" in refused(stored, order("1", "drain", None, 3))
        # This one was sent in time, and waited at the broker.
        assert at(stored, 30 * 24, order("1", "drain", starts=3, issued=T0)) == 0


def test_downtime_changes_nothing_about_which_order_is_in_force(tmp_path):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        stored.deliver(order("1", "drain", None, 1, 2), order("2", "cap", 5, 6, 9))
        decide(stored, 0)
        stored.now = T0 + 4 * HOUR
        stored.restart()
        assert decide(stored, 4)[0] == 20
        stored.now = T0 + 7 * HOUR
        stored.restart()
        # It waited at the broker, and was given before the cap started.
        assert "newer override" in refused(stored, order("3", "pin", 9, issued=T0 + 5 * HOUR))
        assert decide(stored, 7)[0] == 5


def test_a_site_with_a_ramp_starts_up_in_time_for_a_pin(tmp_path):
    with Stored(tmp_path, **fleet({"ramp": 5, "initial": 0}, **WALL)) as stored:
        stored.deliver(order("1", "pin", 12, starts=3))
        assert [decide(stored, h, prices=(60, 20))[0] for h in range(4)] == pytest.approx(
            [0, 2, 7, 12]
        )


def test_a_round_that_is_decided_ahead_stays_on_the_way_to_an_order(tmp_path):
    ahead = fleet({"ramp": 6, "initial": 12}, inputs={"clock": "wall", "lead": "6m"})
    with Stored(tmp_path, **ahead) as stored:
        stored.deliver(order("1", "cap", 6, starts=1))
        assert decide(stored, 0)[0] == pytest.approx(12)
        stored.now = T0 + 0.9 * HOUR
        stored.decide(T0 + HOUR, 20, (20, 60), (10, 10), "ab")
        assert "Ramping, so that it can be" in run("explain", "-c", stored.path).stdout
        assert [at(stored, 0.95), at(stored, 1)] == pytest.approx([12, 6])
        assert_verified(stored.path, 3)


@pytest.fixture
def two_days(tmp_path):
    """Ten units until noon and then 16, up to the present hour. Each site carries half."""
    charged = {"timezone": "UTC", "demand_charge": [{"per_kw": 10}], "capacity": 14, "tax": 0.1}
    sections = fleet({"capacity": 14}, charged, policy={"kind": "proportional"}, **WALL)
    sections["grid_peak"] = [rule(months="jan-dec", per_kw_year={"b": 60})]
    hour = int(time.time() - T0) // HOUR
    closed = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    with Stored(tmp_path, T0 + (hour - 48) * HOUR, mqtt=closed, **sections) as stored:
        for each in range(hour - 48, hour + 1):
            decide(stored, each, 16 if each % 24 >= 12 else 10)
        stored.tomorrow = (time.time() // DAY + 1) * DAY
        yield stored


def test_a_dry_run_gives_the_unserved_work_and_the_new_peaks(two_days):
    def tried(*words, hour=10):
        when = "--starts", format_time(two_days.tomorrow + hour * HOUR), "--expires", "4h"
        done = run("override", *words, *when, "--dry-run", "-c", two_days.path)
        return " ".join(done.stdout.split())

    # Two of the hours have 16 units, of which b takes 14. Its peak was 8 MW.
    said = tried("drain", "a")
    assert "for 2.0 h: 4 unit-hours, against 0 without" in said
    assert "add $66,000 to the demand charges" in said
    assert "same time of day" in said
    assert "Power would rise at b by up to 6 MW." in said
    # A MW in one of the year's twelve peaks costs $5,000, and a tenth more with tax.
    assert "grid g peaks in that time, the order adds up to $33,000" in said
    assert "grid g" not in tried("drain", "b")
    assert "a peak then is not known yet" in tried("drain", "a", hour=58)
    now = "override", "drain", "a", "--expires", "5m", "--dry-run", "-c", two_days.path
    assert "but that is rough: no reading" in " ".join(run(*now).stdout.split())
    said = tried("cap", "a", "9.5", "--mw", hour=2)
    assert ("at most 5 units" in said, "No work" in said, "no new peak" in said) == (True,) * 3
    assert "No override" in run("override", "list", "-c", two_days.path).stdout

    starts = (two_days.tomorrow - T0) / HOUR + 11
    two_days.deliver(order("first", "drain", starts=starts))
    said = " ".join(
        run("override", "cap", "a", "4", "--dry-run", "-c", two_days.path).stdout.split()
    )
    assert ("11:00:00 UTC, and carry at most 4 units" in said, "longer" in said) == (True, False)
    for flags in ["--dry-run"], []:  # Without a broker, the store gives the reason.
        typed = "override", "pin", "a", "1", "--starts", "9d", *flags, "-c", two_days.path
        assert "overlaps the drain with the id first" in refusal(*typed)


@pytest.mark.parametrize(
    ("words", "megawatts"), [("drain a", 20), ("cap a 15", 5), ("pin b 8", 8)], ids=str
)
def test_a_dry_run_counts_the_work_that_could_not_leave_a_peak(tmp_path, words, megawatts):
    """Site b is the cheaper, so on a usual day it has all of the work anyway."""
    grid = [rule(months="jan-dec", per_kw_year={"b": 60})]
    hour = int(time.time() - T0) // HOUR
    with Stored(tmp_path, T0 + hour * HOUR, **fleet(grid_peak=grid, **WALL)) as stored:
        decide(stored, hour, prices=(60, 20))
        when = "--starts", "3d", "--expires", "4h"
        said = run("override", *words.split(), *when, "--dry-run", "-c", stored.path).stdout
    assert f"the order adds up to ${megawatts * 5000:,} " in " ".join(said.split())


@pytest.mark.slow
def test_the_daemon_starts_an_order_on_time_and_shows_its_limits(rig):
    def override(*words):
        return run("override", *words, "-c", rig.config).stdout

    daemon, peer = rig.start(**fleet())
    peer.send_round(T0, 20, (20, 60), (10, 10), "ab")
    peer.decision(1)
    said = override("drain", "a", "--starts", "1h", "--expires", "1h", "--reason", "fans")
    (name,) = re.findall(r"--id (\w+)", said)
    assert "give --starts" in refusal("override", "drain", "a", "--id", name, "-c", rig.config)
    said = override("drain", "a", "--starts", "80m", "--expires", "1h", "--id", name)
    assert f"{name} is cancelled" in said
    (name,) = re.findall(r"--id (\w+)", said)
    assert name in refusal("override", "cap", "a", "1", "--starts", "90m", "-c", rig.config)
    assert name in override("list")
    assert "a will be drained from" in get(daemon.port, "/")[1]
    assert "is cancelled" in override("clear", "a", "--id", name)

    override("cap", "a", "11", "--mw", "--starts", "1s")
    until(lambda: allocations(peer.latest("out/decision")) == pytest.approx([6, 14]))
    peer.send("limit/b", {"time": T0, "value": 15})
    peer.send("usage/a", {"time": T0, "value": 12})
    until(lambda: daemon.metric("limit_missed_megawatts", site="a") == 1)
    assert [daemon.metric("limit_megawatts", site=site) for site in "ab"] == [11, 15]
    page = get(daemon.port, "/")[1]
    assert all(x in page for x in ("capped at 11 MW", "limited to 15 MW", "missed by 1 MW"))

    rig.broker.kill()
    assert "will be pinned at 3" in override("pin", "a", "3", "--starts", "1h")
    status = json.loads(run("status", "--json", "-c", rig.config).stdout)
    assert [each["action"] for each in status["overrides"] + status["scheduled"]] == ["cap", "pin"]
    assert_verified(rig.config, len(rig.history()))
