"""Made-up jobs, and their bill worked out minute by minute, apart from the product."""

from typing import NamedTuple

import numpy as np

from tests.support.fleets import T0


class Work(NamedTuple):
    """Times are in minutes from T0."""

    name: str
    submitted: int
    size: int
    length: int
    runs: list  # Each has its start and its end.

    @property
    def ended(self):
        return self.runs[-1][1]

    def changes(self):
        return [self.submitted, *(minute for run in self.runs for minute in run)]

    def record(self, minute):
        """As a gate would report it then."""
        runs = [
            [seconds(start), seconds(end) if end <= minute else None]
            for start, end in self.runs
            if start <= minute
        ]
        record = {"job": self.name, "submitted": seconds(self.submitted), "size": self.size}
        if self.ended <= minute:
            return record | {"runs": runs, "ended": seconds(self.ended)}
        return record | {"runs": runs, "kept": not runs or runs[-1][1] is not None}


def seconds(minute):
    return T0 + 60 * minute


def made_up_jobs(dice, count, minutes, capacity, restart=0):
    """Each is held for a while, and some are paused. They are in the order of submission."""
    jobs = []
    for number, submitted in enumerate(sorted(dice.randrange(minutes) for _ in range(count))):
        length = left = dice.choice([3, 20, 45, 130])
        start, runs = submitted + dice.choice([0, 7, 70, 150]), []
        while left > restart + 2 and dice.random() < 0.4:
            ran = dice.randrange(1, left)
            runs.append((start, start + ran))
            start, left = start + ran + dice.randrange(1, 50), left - ran + restart
        runs.append((start, start + left))
        jobs.append(Work(str(number), submitted, dice.randint(1, capacity // 2), length, runs))
    return jobs


def reports(jobs, every, until):
    """Each has its minute and its payload, with the jobs that changed since the one before."""
    for minute in range(0, until + 1, every):
        changed = [x for x in jobs if any(minute - every < each <= minute for each in x.changes())]
        yield minute, {"at": seconds(minute), "jobs": [job.record(minute) for job in changed]}


def unheld(jobs, capacity_at):
    """The jobs as they would have run, each at the first minute at which it is next and fits."""
    waiting, done, minute = list(jobs), [], 0
    while waiting:
        free = capacity_at(minute) - sum(job.size for job in done if job.ended > minute)
        for job in [job for job in waiting if job.submitted <= minute]:
            if job.size <= free:
                free -= job.size
                waiting.remove(job)
                done.append(job._replace(runs=[(minute, minute + job.length)]))
        minute += 1
    return sorted(done, key=lambda job: int(job.name))


def units(jobs, minutes, restart=0):
    """The busy units in each minute. With `restart`, without the work that is done again."""
    busy = np.zeros(minutes)
    for job in jobs:
        owed = -restart
        for start, end in job.runs:
            owed += restart
            for minute in range(start, min(end, minutes)):
                if owed:
                    owed -= 1
                else:
                    busy[minute] += job.size
    return busy


def bill(megawatts, prices, per_kw):
    """For minutes of January, with a demand charge on the highest quarter of an hour."""
    peak = megawatts.reshape(-1, 15).mean(axis=1).max()
    return megawatts @ prices / 60 + 1000 * peak * per_kw * len(megawatts) / (31 * 24 * 60)
