"""Fills the report templates. Plots are embedded as images, so a page needs no other file."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fairobd.cli.output import replacing
from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector
from fairobd.errors import plain
from fairobd.features.queues import Queues
from fairobd.models.choice import model_for
from fairobd.views.answers.answers import Answers
from fairobd.views.feature_view import caveats_of
from fairobd.views.figures import templates
from fairobd.views.policies import about_costs, meanings
from fairobd_sim.backtest.replay import Method, Result
from fairobd_sim.backtest.scoring import Run
from fairobd_sim.report import plots, promise, tables, words
from fairobd_sim.report.answers.against import Comparison
from fairobd_sim.report.best import about_the_best
from fairobd_sim.report.demand import peak_plots
from fairobd_sim.report.jobs import queue_plots
from fairobd_sim.report.plots import Plot
from fairobd_sim.report.results import results_json
from fairobd_sim.report.savings import subject_of
from fairobd_sim.traces.trace import Trace

_MOST_ORIGINS = 20


def write_backtest_report(
    path: Path,
    answers: Answers,
    comparison: Comparison | None,
    results: Sequence[Result],
    settings: Settings,
    trace: Trace,
    method: Method,
) -> None:
    """The operator's page, which ranks no policies."""
    context = _about_the_policy(answers, results, settings, method)
    _write(path, "backtest.html", settings, trace, comparison=comparison, **context)


def write_replay_report(
    path: Path,
    answers: Answers,
    results: Sequence[Result],
    settings: Settings,
    trace: Trace,
    method: Method,
) -> None:
    context, model = _about_the_policy(answers, results, settings, method), model_for(settings)
    summary = context["summary"]
    notes = [
        *about_the_best(summary["policies"], model, method),
        words.better_policy(results, settings),
        promise.about_its_cost(results, settings, trace, method, answers.savings),
    ]
    context |= {
        "about_units": tables.about_units(model),
        "outcomes": tables.outcome_table(summary, model, explained=False),
        "costs": tables.cost_table(summary, model),
        "about_costs": f"{about_costs(model)} {tables.about_points(model)}:",
        "notes": list(filter(None, notes)),
    }
    _write(path, "replay.html", settings, trace, comparison=None, **context)


def _about_the_policy(
    answers: Answers, results: Sequence[Result], settings: Settings, method: Method
) -> dict[str, Any]:
    return {
        "answers": answers,
        "policy": subject_of(results, settings).policy,
        "summary": results_json(results, settings, method),
        "method": method,
        "plots": _replay_plots(results, settings),
    }


def write_sweep_report(
    path: Path,
    rows: Sequence[dict[str, Any]],
    notes: Sequence[str],
    settings: Settings,
    trace: Trace,
) -> None:
    along, *others = rows[0]["settings"]
    curves: dict[str, list[tuple[float, float, str]]] = {}
    for row in rows:
        name = ", ".join(
            [row["policy"], *(f"{k.rpartition('.')[2]}={row['settings'][k]}" for k in others)]
        )
        point = row["bill"] + row.get(Queues.key, 0), row["worst_burden"], row["settings"][along]
        curves.setdefault(name, []).append(point)
    currency, model = settings.fleet.currency, model_for(settings)
    worst = model.wording.worst.format(currency=currency)
    better = "Lower" if model.fairness.sign > 0 else "Higher"
    bill = "Bill plus allowance" if Queues.of(model).is_on else "Electricity bill"
    plot = Plot(
        "The bill against the worst off",
        f"Each point is one value of {along}. {better} and further left is better. Where the curve "
        "flattens, a higher bill buys little more relief.",
        plots.trade_off(curves, f"{bill}, {currency} per round", worst),
    )
    context: dict[str, Any] = {
        "plots": [plot] if tables.has_burdens(rows, model) else [],
        "about_units": tables.about_units(model, rows[0]["settings"]),
        "points": tables.sweep_table(rows, model, with_names=True),
        "notes": [*notes, *caveats_of([model])],
    }
    _write(path, "sweep.html", settings, trace, rows=rows, **context)


def _replay_plots(results: Sequence[Result], settings: Settings) -> list[Plot]:
    subject = subject_of(results, settings)
    run, policies = subject.runs[0], [result.policy for result in results]
    currency, model = settings.fleet.currency, model_for(settings)
    burdens = np.array([result.burden for result in results])
    shown = _largest((model.fairness.sign * burdens).max(axis=0))
    names = [model.entities[index] for index in shown]
    scope = f"Under {subject.policy}" + (", in the first window." if len(subject.runs) > 1 else ".")
    some = f" The {len(shown)} worst off are shown." if len(shown) < len(model.entities) else ""
    fair = "the tallest bar low" if model.fairness.sign > 0 else "the shortest bar high"
    unit = model.wording.unit.format(currency=currency)
    times = run.course.times.astype(float)
    if not burdens.any():  # There are no health rates.
        return [
            _bills_plot(results, settings),
            *_allocation_plots(run, settings, scope),
            *queue_plots(run, scope),
            *peak_plots(run, scope),
        ]
    made = [
        _bills_plot(results, settings),
        Plot(
            model.wording.heading,
            f"A fair policy keeps {fair}.{some}",
            plots.grouped_bars(policies, names, burdens[:, shown], f"{unit} per round"),
        ),
        *_allocation_plots(run, settings, scope),
        *queue_plots(run, scope),
        *peak_plots(run, scope),
        Plot(
            f"Accumulated {model.wording.measure}",
            f"{scope} Lines that stay together mean that it is shared.{some}",
            plots.over_time(times, names, run.burden.cumsum(axis=0)[:, shown], f"{unit}, summed"),
        ),
    ]
    made += promise.debt_plots(run, shown, scope, some)
    if origins := model.by_origin(subject.flows):
        made.insert(2, _routes_plot(origins, subject.policy, settings.sites))
    if run.schedule.duals:
        caption = f"{scope} {model.wording.about_dual}{some}"
        made_at, values = np.array(run.schedule.at), np.array(run.schedule.duals)[:, shown]
        duals = plots.over_time(
            made_at, names, values, model.wording.dual_unit.format(currency=currency)
        )
        made.append(Plot("Fairness prices", caption, duals))
    return made


def _bills_plot(results: Sequence[Result], settings: Settings) -> Plot:
    model = model_for(settings)
    parts = {"energy": [r.mean("electricity") for r in results]}
    for key, lines in results[0].runs[0].lines.items():
        if lines:
            parts[model.features[key].name] = [r.parts[key] for r in results]
    caption = "The list at the end says what each policy does."
    if Queues.of(model).is_on:
        caption += " An allowance stands for work that is still to be paid for."
    unit = f"{settings.fleet.currency} per round"
    drawn = plots.stacked_bars([r.policy for r in results], parts, unit)
    return Plot("The bill by policy", caption, drawn)


def _allocation_plots(run: Run, settings: Settings, caption: str) -> list[Plot]:
    if settings.is_loadless:
        return []
    busiest = _largest(run.allocation.mean(axis=0))
    if len(busiest) < len(settings.site):
        caption += f" The {len(busiest)} busiest are shown."
    names, held = [settings.sites[i] for i in busiest], run.allocation
    times = run.course.times.astype(float)
    drawn = plots.over_time(times, names, held[:, busiest], "Units of capacity", stacked=True)
    return [Plot("Allocation by site", caption, drawn)]


def _routes_plot(origins: dict[str, dict[str, Any]], policy: str, sites: Sequence[str]) -> Plot:
    busiest = sorted(origins, key=lambda name: -sum(origins[name]["routes"].values()))[
        :_MOST_ORIGINS
    ]
    loads = Counter(dict.fromkeys(sites, 0))  # In their order, for the colours of the other plots.
    for name in busiest:
        loads.update(origins[name]["routes"])
    named = [
        site for site, _ in loads.most_common(plots.MOST_LINES - (len(loads) > plots.MOST_LINES))
    ]
    routes = [origins[name]["routes"] for name in busiest]
    parts = {site: [each.get(site, 0) for each in routes] for site in loads if site in named}
    if len(named) < len(loads):
        parts["other sites"] = [
            sum(f for s, f in each.items() if s not in named) for each in routes
        ]
    rows = [f"{name}, {origins[name]['latency'] or 0:.1f} ms" for name in busiest]
    some = f" The {len(busiest)} busiest are shown." if len(busiest) < len(origins) else ""
    caption = f"Under {policy}: each origin's mean load by site, and its mean latency.{some}"
    return Plot(
        "Who is served from where", caption, plots.stacked_bars(rows, parts, "Units of capacity")
    )


def _largest(sizes: Vector) -> list[int]:
    return sorted(np.argsort(-sizes, kind="stable")[: plots.MOST_LINES].tolist())


def _write(path: Path, template: str, settings: Settings, trace: Trace, **context: Any) -> None:
    pages = templates("fairobd_sim.report")
    pages.filters["plain"] = plain
    model = model_for(settings)
    context |= {"wording": model.wording, "meanings": meanings(model)}
    page = pages.get_template(template).render(settings=settings, trace=trace, **context)
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
