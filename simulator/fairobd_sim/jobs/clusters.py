"""The simulated clusters of one run, with one for each queue."""

from collections.abc import Callable, Mapping

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.queues import Queues
from fairobd.features.queues.books.jobs.busy import Busy
from fairobd.features.queues.books.jobs.known import repeated_work
from fairobd.features.queues.gated import GatedCluster
from fairobd.features.queues.jobs import Job
from fairobd.features.queues.owners import Owners
from fairobd.features.queues.report import JobReport
from fairobd.features.queues.steer.plans import plans_in
from fairobd.models.model import Model
from fairobd.round.decision import Decision
from fairobd.times import Span
from fairobd_sim.jobs.log import JobLog


class Clusters:
    def __init__(self, model: Model, logs: Mapping[str, JobLog], span: Span) -> None:
        self._feature, self.span = Queues.of(model), span
        self.by_queue: dict[str, GatedCluster] = {}
        for name, queue in self._feature.queues.items():
            entries = logs[name].needed_for(*span)
            jobs, lengths = [job for job, _ in entries], [length for _, length in entries]
            self.by_queue[name] = GatedCluster(queue, model.settings.round, jobs, lengths)

    def reports(self, time: float) -> list[JobReport]:
        """Run up to this time. As with a new gate, jobs that ended before the run are not told."""
        reports = []
        for cluster in self.by_queue.values():
            cluster.run_until(time)
            report = cluster.report()
            reports.append(report._replace(jobs=list(filter(self._is_of_the_run, report.jobs))))
        return reports

    def report_to(self, listener: Callable[[str, JobReport], None], time: float) -> None:
        for report in self.reports(time):
            listener(Queues.key, report)

    def obey(self, decision: Decision, since: float) -> None:
        for name, plan in plans_in(decision).items():
            self.by_queue[name].obey(plan.limit, since)

    def planned_power(self, decision: Decision) -> Vector:
        state = decision.before.features.get(Queues.key)
        return vector(self._feature.extra_power(state, vector([decision.time])).own[0])

    def finish(self) -> None:
        """Jobs run on beyond the end with nothing kept back, so that each has its delay."""
        for cluster in self.by_queue.values():
            cluster.run_until(self.span.end)
            cluster.finish()

    def jobs_of(self, queue: str) -> list[Job]:
        return list(filter(self._is_of_the_run, self.by_queue[queue].jobs))

    def owners(self, baseline: "Clusters") -> dict[str, Owners]:
        """After `finish`: what each queue's owners paid."""
        owners = {}
        for name in self.by_queue:
            jobs = self.jobs_of(name)
            pairs = zip(jobs, baseline.jobs_of(name), strict=True)
            delays = [job.runs[-1].end - unheld.runs[-1].end for job, unheld in pairs]
            pauses = sum(job.pauses for job in jobs)
            owners[name] = Owners(len(jobs), sum(delays), max([0, *delays]), pauses)
        return owners

    def work_by(self, times: Vector) -> Matrix:
        """By time and queue: the unit-seconds that have run. The times are rising."""
        work = []
        for cluster in self.by_queue.values():
            cluster.run_until(float(times[-1]))
            work.append([cluster.level_at(time).work for time in times.tolist()])
        return np.transpose(work)

    def repeating(self, edges: Vector) -> Matrix:
        """Each queue's mean units from each edge to the next that only repeat what a pause lost."""
        means = []
        for cluster in self.by_queue.values():
            busy, restart = Busy(self.span.start), cluster.queue.restart
            for job in cluster.jobs if restart else ():
                busy.add(repeated_work(job, restart), job.size)
            means.append(busy.means(edges[:-1], edges[1:]))
        return np.transpose(means)

    def _is_of_the_run(self, job: Job) -> bool:
        return job.ended is None or job.ended >= self.span.start
