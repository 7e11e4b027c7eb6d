"""What past jobs say of the next ones, compared with the distributions that made them."""

import math
import random

import numpy as np
import pytest

from fairobd.features.queues.habits import Habits
from fairobd.features.queues.jobs import Job, Run, Unfinished
from fairobd.features.queues.settings import Queue
from tests.support.fleets import HOUR, T0

QUEUE = Queue(name="q", site="a", capacity=100, kw_per_unit=1, wait="24h")


def seen_after(hours, mean_hours, time_limit=math.inf, count=4000):
    """The ended and the running jobs. They come evenly, and their lengths are exponential."""
    rng, ended, running = random.Random(1), [], []
    for n in range(count):
        start = T0 + hours * HOUR * n / count
        end = start + min(rng.expovariate(1 / (mean_hours * HOUR)), time_limit)
        job = Job(str(n), start, 2, time_limit)
        if end < T0 + hours * HOUR:
            ended.append(job._replace(runs=(Run(start, end),), ended=end))
        else:
            running.append(job._replace(runs=(Run(start),)))
    return ended, running


def expected(ended, running, hours):
    habits = Habits().with_ended(ended, QUEUE)
    return habits.expectations(Unfinished.of(running, QUEUE), T0 + hours * HOUR)


def test_a_short_history_is_not_misled_by_the_short_jobs_that_end_first():
    ended, running = seen_after(10, mean_hours=6)
    assert np.mean([job.ended - job.submitted for job in ended]) < 3 * HOUR
    survival = expected(ended, running, 10).survival_of_new_jobs(HOUR * np.array([1.0, 3, 6]))
    assert survival == pytest.approx(np.exp(-np.array([1, 3, 6]) / 6), abs=0.03)


def test_the_rate_and_the_length_of_new_jobs():
    found = expected(*seen_after(200, mean_hours=2), 200)
    assert found.arrived.sum() / found.seconds == pytest.approx(8000 / (200 * HOUR), rel=0.02)
    assert found.mean_length == pytest.approx(2 * HOUR, rel=0.08)


def test_time_limits_tell_kinds_of_job_apart_and_end_them():
    short, long = seen_after(200, 0.2, time_limit=HOUR), seen_after(200, 20, time_limit=30 * HOUR)
    found = expected(short[0] + long[0], short[1] + long[1], 200)
    jobs = [Job("a", T0, 1, HOUR), Job("b", T0, 1, 30 * HOUR)]
    jobs.append(Job("c", T0, 1, 30 * HOUR, runs=(Run(T0 + 171 * HOUR),)))
    hours = found.lengths(Unfinished.of(jobs, QUEUE), T0 + 200 * HOUR) / HOUR
    assert hours == pytest.approx([0.2, 20 * (1 - math.exp(-1.5)), 30], rel=0.15)


def test_jobs_follow_the_queues_present_settings_unless_they_had_their_own():
    own = {"wait": 0}, {"wait": HOUR, "pause": False}, {"pause": True}, {}
    runs = (Run(T0 - 10, T0),)
    ended = [Job(str(n), T0 - 10, 2**n, runs=runs, ended=T0, **x) for n, x in enumerate(own)]
    habits, none = Habits().with_ended(ended, QUEUE), Unfinished.of([], QUEUE)
    work, wait = habits.kinds(none, T0, QUEUE.model_copy(update={"pause": True, "wait": 8 * HOUR}))
    assert work.tolist() == [10, 20, 40 + 80]
    assert wait == pytest.approx((20 * 1 + 120 * 8) / 140 * HOUR)


def test_the_order_in_which_jobs_are_added_does_not_matter():
    ended, _ = seen_after(500, 2, count=300)
    one_by_one = Habits()
    for job in random.Random(2).sample(ended, len(ended)):
        one_by_one = one_by_one.with_ended([job], QUEUE)
    for ours, theirs in zip(one_by_one, Habits().with_ended(ended, QUEUE), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-6)
