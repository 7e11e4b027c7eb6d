"""The gate's rule."""

import math
import random

import pytest

from fairobd.features.queues.jobs import Job, Run, Unfinished
from fairobd.features.queues.rule import Limit, moves
from fairobd.features.queues.settings import Queue
from tests.support.fleets import HOUR, T0

QUEUE = Queue(name="q", site="a", capacity=100, kw_per_unit=1, wait="24h", pause=True)
PASS = 10


def held(name, size, hours_ago, **more):
    return Job(name, T0 - hours_ago * HOUR, size, is_kept=True, **more)


def ran(name, size, *runs, submitted=None, **more):
    """Each run is its start and end in hours ago. With no end, the job still runs."""
    runs = tuple(Run(*(T0 - hours * HOUR for hours in run)) for run in runs)
    submitted = runs[0].start if submitted is None else T0 - submitted * HOUR
    return Job(name, submitted, size, runs=runs, is_kept=runs[-1].end < math.inf, **more)


def chosen(jobs, *limit, queue=QUEUE):
    found = moves(Unfinished.of(jobs, queue), queue, Limit(*limit), T0, T0 + PASS)._asdict()
    return {move: [jobs[index].name for index in each] for move, each in found.items() if len(each)}


def test_with_no_limit_nothing_is_kept_back():
    jobs = [held("a", 90, 1), held("b", 90, 2), ran("c", 50, (3, 2)), ran("d", 50, (1,))]
    assert chosen(jobs) == {"release": ["b", "a"], "resume": ["c"]}


def test_the_least_wait_left_goes_first_while_it_fits():
    jobs = [held("new", 10, 1), held("old", 10, 5), held("urgent", 10, 0.5, wait=HOUR)]
    assert chosen(jobs, 25) == {"release": ["urgent", "old"]}


def test_small_jobs_do_not_overtake_a_large_one():
    jobs = [ran("runs", 30, (1,)), held("large", 40, 5), held("small", 1, 1)]
    assert chosen(jobs, 60) == {}
    assert chosen(jobs[1:], 60) == {"release": ["large", "small"]}


def test_a_job_above_the_whole_limit_blocks_no_other_and_goes_when_it_is_due():
    assert chosen([held("large", 70, 5), held("small", 1, 1)], 60) == {"release": ["small"]}
    assert chosen([held("large", 70, 24), held("small", 1, 1)], 60) == {"release": ["large"]}


@pytest.mark.parametrize(("seconds_left", "goes"), [(PASS - 1, True), (PASS + 1, False)])
def test_a_wait_is_not_overstepped_between_passes(seconds_left, goes):
    used = 24 - seconds_left / HOUR
    jobs = [held("held", 1, used), ran("paused", 1, (used - 4, used - 5), submitted=used + 1)]
    assert chosen(jobs, 0, 0) == ({"release": ["held"], "resume": ["paused"]} if goes else {})


def test_the_most_wait_left_is_paused_first_and_no_more_than_needed():
    jobs = [ran(name, 10, (1,), submitted=1 + n) for n, name in enumerate("abc")]
    assert chosen(jobs, 25) == {"pause": ["a"]}
    assert chosen(jobs, 10) == {"pause": ["b", "a"]}


def test_a_job_says_itself_whether_it_may_be_paused():
    jobs = [ran("may", 1, (1,), pause=True), ran("may not", 1, (1,), pause=False)]
    jobs += [ran("silent", 1, (1,)), ran("cannot wait", 1, (1,), wait=0)]
    assert chosen(jobs, 0) == {"pause": ["may", "silent"]}
    assert chosen(jobs, 0, queue=QUEUE.model_copy(update={"pause": False})) == {"pause": ["may"]}


def test_a_job_cannot_lengthen_its_queues_wait():
    assert chosen([held("a", 1, 25, wait=48 * HOUR)], 0) == {"release": ["a"]}


def test_waiting_for_free_units_uses_up_no_time_for_pauses():
    jobs = [
        ran("queued", 1, (1,), submitted=31, queued=29 * HOUR),
        ran("held", 1, (1,), submitted=25),
    ]
    assert chosen(jobs, 0) == {"pause": ["queued"]}


def test_a_released_job_that_has_not_started_is_held_again_until_its_latest_start():
    jobs = [Job("early", T0 - HOUR, 1), Job("late", T0 - 24 * HOUR, 1, queued=20 * HOUR)]
    assert chosen(jobs, 0) == {"hold": ["early"]}


def test_prices_spare_a_job_that_was_just_resumed_but_a_meter_does_not():
    # After two pauses, it runs for two hours first.
    calm, restless = (ran("a", 10, (9, 8), (7, 6), (hours,)) for hours in (1.9, 2.1))
    assert chosen([calm], 0) == {}
    assert chosen([restless], 0) == chosen([calm], 0, 9) == {"pause": ["a"]}
    assert chosen([ran("a", 10, (9, 8), (7, 1e-3))], 10) == {"resume": ["a"]}


def test_prices_do_not_pause_a_job_that_would_lose_all_of_its_run():
    slow = QUEUE.model_copy(update={"restart": HOUR})
    assert chosen([ran("a", 1, (0.5,)), ran("b", 1, (1.5,))], 0, queue=slow) == {"pause": ["b"]}


def test_no_job_is_paused_for_one_that_has_no_units_to_start_in():
    jobs = [ran("a", 50, (1,)), ran("b", 45, (1,), submitted=2), Job("due", T0 - 30 * HOUR, 80)]
    assert chosen(jobs, 60) == {"pause": ["a"]}


@pytest.mark.parametrize("seed", range(30))
def test_a_second_pass_changes_nothing_and_the_limit_is_kept(seed):
    rng, jobs = random.Random(seed), []
    for n in range(40):
        size, hours = rng.choice([1, 1, 2, 5]), rng.uniform(2, 20)
        kinds = (
            held(str(n), size, hours),
            ran(str(n), size, (hours,)),
            ran(str(n), size, (hours, 1)),
        )
        jobs.append(rng.choice(kinds))
    limit = rng.randrange(60)
    first, after = chosen(jobs, limit, limit), []
    for job in jobs:
        if job.name in first.get("pause", ()):
            job = job._replace(runs=(job.runs[0]._replace(end=T0),), is_kept=True)
        elif job.name in first.get("resume", []) + first.get("release", []):
            job = job._replace(runs=(*job.runs, Run(T0)), is_kept=False)
        after.append(job)
    assert sum(job.size for job in after if not job.is_kept) <= limit
    assert chosen(after, limit, limit) == {}
