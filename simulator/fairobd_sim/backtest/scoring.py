"""Scores allocations by equation (1) of the paper. Every policy, online or not, is scored here."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector
from fairobd.features.queues import Queues
from fairobd.ledger.account.account import by_row
from fairobd.ledger.agenda import SiteEdit
from fairobd.ledger.bookkeeping import (
    BilledSpan,
    BillLines,
    Bookkeeping,
    Hindsight,
    Tally,
    lines_of,
)
from fairobd.ledger.evidence.meters import NO_METERS
from fairobd.ledger.pricing import Draw, as_decided, modelled, price
from fairobd.ledger.rows import Table
from fairobd.models.model import Model
from fairobd.times import HOUR
from fairobd_sim.backtest.course import Course
from fairobd_sim.backtest.schedule import Schedule
from fairobd_sim.backtest.service import Demand, Service, service_of
from fairobd_sim.jobs.allowance import allowance_tally
from fairobd_sim.jobs.clusters import Clusters
from fairobd_sim.jobs.divided import Divided, power_of


@dataclass(frozen=True)
class Run:
    """One policy on one course. Costs are means per round."""

    course: Course
    schedule: Schedule
    allocation: Matrix  # A row for each round: its mean over time.
    burden: Matrix  # Likewise.
    bills: Vector  # For each round, with its share of the `lines`.
    # For each round: what its work put off takes off the baseline's bill, with tax.
    allowances: Vector
    table: Table  # Its `decided` is the run's load.
    lines: BillLines
    flows: Vector  # Each route's mean.
    service: Service
    hitting: float
    switching: float
    fairness: float
    electricity: float
    # The rest of the bill, by the key of its feature. The queues' key has the allowance instead,
    # which is not paid, but counts in the total.
    parts: Mapping[str, float]
    is_measured: Mask | None = None  # For `actual`: by round and site, where the trace has a load.
    unheld: Clusters | None = None  # The jobs with nothing kept back.

    @property
    def bill(self) -> float:
        return self.electricity + sum(self.parts.values()) - self.allowance

    @property
    def allowance(self) -> float:
        return self.parts.get(Queues.key, 0.0)

    @property
    def revisions(self) -> float:
        """The mean number of revisions per hour."""
        hours = (self.course.end - self.course.times[0]) / HOUR
        return float((len(self.schedule.rounds) - len(set(self.schedule.rounds))) / hours)

    def deviation(self, frame: int) -> float:
        """The smallest δ with which every episode meets equation (2)."""
        totals = [self.burden[episode].sum(axis=0) for episode in self.course.episodes]
        deviations = np.zeros(len(totals))
        for episode, rounds, share in self.course.frames(frame):
            deviations[episode] += np.linalg.norm(
                self.burden[rounds].sum(axis=0) - share * totals[episode]
            )
        return float(deviations.max())


def score(
    course: Course,
    schedule: Schedule,
    model: Model,
    demand: Demand | None = None,
    unheld: Clusters | None = None,
) -> Run:
    """Each allocation counts for as long as it was in force.

    `demand` is by default that of the course's rounds. `unheld` are the baseline's jobs.
    """
    settings, count = model.settings, len(course.times)
    starts = schedule.with_changes(course.billed_times(model), course.end)
    table, in_force = course.table(starts, model), schedule.in_force(starts)
    shares = (table.end - table.start) / settings.round

    def by_round(lines: Matrix) -> Matrix:
        return np.add.reduceat(lines, np.searchsorted(starts, course.times))

    routes = schedule.stacked.flows
    loads, extra = table.facts.decided, table.facts.extra = schedule.loads_in(table)
    priced = price(table, as_decided(table))
    lines = bill_lines(table, course.hindsight, schedule.jobs, unheld)
    if unheld:
        table.facts.baseline_extra = power_of(unheld, np.append(starts, course.end), model)
    bills, burden = by_round(priced.bill.sum(axis=1)), by_round(priced.burden)
    allocation = by_round(shares[:, None] * loads)
    flows = np.zeros(0) if routes is None else shares @ routes[in_force] / count
    hitting = float(count * model.route_costs @ flows)
    if model.draws_when_idle or extra.any():
        beside_the_load = Draw(loads, model.idle_power + model.usable(extra, loads))
        hitting += float(price(table, beside_the_load).bill.sum())
    hitting += float(shares @ model.hitting_costs(table.values, loads))
    initial = model.initial(course.values[0])
    moves = np.diff(schedule.last_of_each_round(), axis=0, prepend=[initial])
    switching = settings.switching / 2 * float((moves**2).sum())
    fairness = sum(
        len(burden[episode]) * model.fairness(burden[episode].mean(axis=0))
        for episode in course.episodes
    )
    service = service_of(schedule, demand or Demand.by_round(course, model), model)
    electricity, parts = float(bills.sum()), {}
    for key, listed in lines.items():
        parts[key] = float(sum(line.amounts[0] for line in listed)) / count
    bills += by_round(by_row(chain(*lines.values()), table)[0].sum(axis=1))
    allowances = np.zeros(count)
    if unheld:
        _, on_the_baseline = by_row(lines[Queues.key], table)
        allowances -= by_round(on_the_baseline @ model.with_tax)
        parts[Queues.key] = round(float(allowances.mean()), 9)  # Equal work must give exactly 0.
    return Run(
        course,
        schedule,
        allocation,
        burden,
        bills,
        allowances,
        table,
        lines,
        flows,
        service,
        hitting=hitting / count,
        switching=switching / count,
        fairness=float(fairness) / count,
        electricity=electricity / count,
        parts=parts,
        unheld=unheld,
    )


def burden_under(loads: Matrix, run: Run) -> Matrix:
    """Each round's burdens, had each decision been its line of `loads`, with no job kept back."""
    starts = run.table.start
    draw = modelled(run.table, loads[run.schedule.in_force(starts)], run.table.facts.baseline_extra)
    burden = price(run.table, draw).burden
    return np.add.reduceat(burden, np.searchsorted(starts, run.course.times))


def bill_lines(
    table: Table, hindsight: Hindsight, jobs: Clusters | Divided | None, unheld: Clusters | None
) -> BillLines:
    model, edits = table.model, [SiteEdit(float(table.start[0]), table.model)]
    span = BilledSpan([model], NO_METERS, edits, hindsight)
    tallies: dict[str, Tally] = {}
    if jobs and unheld:  # The queues would read the ledger's books, and a backtest has none.
        tallies[Queues.key] = allowance_tally(jobs, unheld)
    tallies |= {x.key: tally for x in model.all_that_are(Bookkeeping) if (tally := x.tally(span))}
    for tally in tallies.values():
        tally.add(table)
    return lines_of(tallies)
