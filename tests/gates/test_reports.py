"""What a gate tells the daemon."""

import pytest

from fairobd.features.queues.jobs import Job, Run
from fairobd.gates.reports import Reports
from tests.support.fleets import HOUR, T0

WAITS, RUNS = Job("waits", T0, 1, is_kept=True), Job("runs", T0, 2, runs=(Run(T0),))


def sent(reports, jobs, seconds):
    reports.note(jobs, T0 + seconds)
    return reports.take()


def with_the_daemon_online(jobs):
    reports = Reports("q", 60)
    reports.note_daemon(is_online=True)
    sent(reports, jobs, 1)
    return reports


def test_all_jobs_come_first_and_each_hour_and_else_only_changes_and_signs_of_life():
    reports, released = Reports("q", 60), WAITS._replace(is_kept=False)
    assert sent(reports, [WAITS, RUNS], 1) == ("q", T0 + 1, [WAITS, RUNS], T0 + 1)
    assert sent(reports, [WAITS, RUNS], 11) is None
    assert sent(reports, [released, RUNS], 21) == ("q", T0 + 21, [released], None)
    assert sent(reports, [released, RUNS], 81) == ("q", T0 + 81, [], None)
    assert sent(reports, [released, RUNS], HOUR + 1).complete_since == T0 + HOUR + 1


def test_a_gate_that_cannot_see_its_scheduler_gives_no_sign_of_life():
    reports = Reports("q", 60)
    assert reports.take() is None
    sent(reports, [WAITS], 1)
    reports.start_again()
    assert reports.take() is None


def test_jobs_that_leave_while_the_broker_is_away_are_reported_with_their_ends():
    reports, done = Reports("q", 60), RUNS._replace(runs=(Run(T0, T0 + 5),), ended=T0 + 5)
    deleted = Job("deleted", T0, 1, runs=(Run(T0),))
    sent(reports, [WAITS, RUNS, deleted], 1)
    reports.note([done], T0 + 10)
    reports.start_again()
    assert set(sent(reports, [], 900).jobs) == {
        done,
        WAITS._replace(ended=T0 + 10),
        deleted._replace(runs=(Run(T0, T0 + 10),), ended=T0 + 10),
    }
    assert sent(reports, [], 910) is None


@pytest.mark.parametrize("noticed_after", [0, 30])
def test_a_daemon_that_comes_back_is_told_all_that_was_sent_while_it_was_away(noticed_after):
    reports, ended = with_the_daemon_online([WAITS, RUNS]), WAITS._replace(ended=T0 + 1000)
    assert sent(reports, [RUNS], 1000).jobs == [ended]
    sent(reports, [RUNS], 1000 + noticed_after)
    reports.note_daemon(is_online=False)
    assert sent(reports, [RUNS], 5 * HOUR).jobs == [RUNS]

    for seconds in (6 * HOUR, 7 * HOUR):  # It is lost again as soon as it is back.
        reports.note_daemon(is_online=True)
        assert sent(reports, [RUNS], seconds) == ("q", T0 + seconds, [ended, RUNS], T0 + seconds)
        reports.note_daemon(is_online=True)  # Its status has changed in another way.
        assert sent(reports, [RUNS], seconds + 5) is None
        reports.note_daemon(is_online=False)


def test_a_job_that_has_left_is_forgotten_once_the_daemon_must_have_heard_of_it():
    reports = with_the_daemon_online([WAITS, RUNS])
    sent(reports, [RUNS], 10)
    sent(reports, [RUNS], HOUR)
    reports.start_again()
    assert sent(reports, [RUNS], HOUR + 5).jobs == [RUNS]
