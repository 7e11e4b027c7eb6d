"""What a gate tells the daemon."""

from fairobd.features.queues.jobs import Job, Run
from fairobd.gates.reports import Reports
from tests.support.fleets import HOUR, T0

WAITS, RUNS = Job("waits", T0, 1, is_kept=True), Job("runs", T0, 2, runs=(Run(T0),))


def sent(reports, jobs, seconds):
    reports.note(jobs, T0 + seconds)
    if report := reports.due():
        reports.confirm(report)
    return report


def test_all_jobs_come_first_and_each_hour_and_else_only_changes_and_signs_of_life():
    reports, released = Reports("q", 60), WAITS._replace(is_kept=False)
    assert sent(reports, [WAITS, RUNS], 1) == ("q", T0 + 1, [WAITS, RUNS], T0 + 1)
    assert sent(reports, [WAITS, RUNS], 11) is None
    assert sent(reports, [released, RUNS], 21) == ("q", T0 + 21, [released], None)
    assert sent(reports, [released, RUNS], 81) == ("q", T0 + 81, [], None)
    assert sent(reports, [released, RUNS], HOUR + 1).complete_since == T0 + HOUR + 1


def test_a_gate_that_cannot_see_its_scheduler_gives_no_sign_of_life():
    reports = Reports("q", 60)
    assert reports.due() is None
    sent(reports, [WAITS], 1)
    reports.start_again()
    assert reports.due() is None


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
