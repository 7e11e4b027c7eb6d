"""The log neither falls silent for good, nor shows a traceback for a fault that is expected."""

import asyncio
import gc
import socket
from types import SimpleNamespace

import aiomqtt
import pytest
from structlog.testing import capture_logs

from fairobd.adapters.session import Session
from fairobd.daemon import refusals
from tests.support.fleets import HOUR, config


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(refusals, "time", clock)
    return clock


def reasons_logged(report, *arguments):
    with capture_logs() as lines:
        report(*arguments)
    return [line["reason"] for line in lines if "reason" in line]


def test_a_flood_of_warnings_is_cut_short_for_a_minute_only(clock):
    warn = refusals.Refusals().warn
    for minute in range(3):
        clock.now += 61
        assert len(reasons_logged(warn, {f"{minute}: {n}" for n in range(100)})) == 10
        assert reasons_logged(warn, {"one more"}) == []
    clock.now += 61
    assert reasons_logged(warn, {"one more"}) == ["one more"]


def test_a_warning_that_keeps_coming_is_logged_once_an_hour(clock):
    warn, logged_at = refusals.Refusals().warn, []
    for clock.now in range(0, 3 * HOUR, 600):
        logged_at += [clock.now for _ in reasons_logged(warn, {"the same"})]
    assert logged_at == [0, HOUR, 2 * HOUR]


def test_a_flood_of_refusals_hides_no_warning_and_no_later_refusal(clock):
    each = refusals.Refusals()
    assert len(reasons_logged(each.report, [("topic", "bad")] * 100)) == 10
    assert reasons_logged(each.warn, {"odd"}) == ["odd"]
    clock.now += 61
    assert reasons_logged(each.report, [("topic", "worse")]) == ["worse"]


@pytest.mark.parametrize("notices", [True, False])
def test_a_connection_that_ends_as_it_is_about_to_write_logs_no_traceback(broker, notices):
    """After a long pause, a ping is due in the very pass of the loop that finds the link closed."""
    logged = []

    async def wake_up():
        session = Session(config(mqtt={"url": f"mqtt://127.0.0.1:{broker.port}"}), print)
        async with session.connected():
            paho = session._paho
            paho.socket().shutdown(socket.SHUT_RD)
            paho.publish("anything")
            paho.loop_read()
            if notices:  # Else the term has ended first, because its lease ran out.
                with pytest.raises(aiomqtt.MqttError):
                    await session.until_lost()

    async def watch():
        asyncio.get_running_loop().set_exception_handler(lambda _, error: logged.append(error))
        await wake_up()
        await asyncio.sleep(0.01)  # For the tasks that the client has cancelled to end.
        gc.collect()

    asyncio.run(watch())
    assert logged == []
