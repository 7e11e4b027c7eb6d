"""Generates fairobd.json beside this file. Run `make dashboard` after a change."""

from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import (
    bargauge,
    common,
    dashboard,
    prometheus,
    stat,
    timeseries,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import (
    DataSourceRef,
    LegendDisplayMode,
    LegendPlacement,
    VizOrientation,
)
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    Threshold,
    ThresholdsMode,
    VariableRefresh,
)

SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")
MONEY, UNITS = "none", "suffix: units"


def in_currency(title: str) -> str:
    """Grafana expands a variable in a title, but not in a unit."""
    return title + " (${currency})"


def of(metric: str, by: str = "fleet") -> str:
    """A query for this fleet's metric, from whichever daemon leads."""
    return f'max by ({by}) (fairobd_{metric}{{fleet="$fleet"}})'


def fairness(of_community: str, of_region: str) -> str:
    """A query for a fleet's metric by community, or else for a pool's metric by region."""
    return (
        f"{of(f'community_{of_community}', 'community')} or {of(f'region_{of_region}', 'region')}"
    )


def rate(metric: str, by: str, over: str = "$__rate_interval") -> str:
    return f'sum by ({by}) (rate(fairobd_{metric}{{fleet="$fleet"}}[{over}]))'


def tile(
    title: str, description: str, unit: str, query: str, *colors: tuple[float | None, str]
) -> Any:
    steps = [Threshold(value=value, color=color) for value, color in colors]
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .datasource(SOURCE)
        .with_target(prometheus.Dataquery().expr(query).instant().ref_id("A"))
        .thresholds(dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps))
        .span(4)
        .height(4)
    )


def graph(title: str, description: str, unit: str, queries: dict[str, str], span: int = 12) -> Any:
    """`queries` maps a legend to its query."""
    panel = timeseries.Panel().title(title).description(description).unit(unit).datasource(SOURCE)
    for letter, (legend, query) in zip("ABCD", queries.items(), strict=False):
        panel.with_target(prometheus.Dataquery().expr(query).legend_format(legend).ref_id(letter))
    shown = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
    return panel.legend(shown.placement(LegendPlacement.BOTTOM)).span(span).height(8)


def bars(title: str, description: str, unit: str, legend: str, query: str) -> Any:
    return (
        bargauge.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .datasource(SOURCE)
        .with_target(prometheus.Dataquery().expr(query).instant().ref_id("A").legend_format(legend))
        .orientation(VizOrientation.HORIZONTAL)
        .min(0)
        .span(12)
        .height(8)
    )


def headline() -> list[Any]:
    bill, baseline, blue = of("account_bill"), of("baseline_bill"), (None, "blue")
    worst, theirs = of("account_burden"), of("baseline_burden")
    since = f"1000 * {of('account_start_timestamp_seconds')}"
    doubts = of("account_doubts", "kind")
    good, less = [(None, "red"), (1, "green")], [(None, "orange"), (0, "green")]
    return [
        tile("All is well", "The reasons are in Concerns.", "bool_yes_no", of("healthy"), *good),
        tile(
            "Episode since",
            "The start of the episode. The saving, the bill and the burden are summed from here.",
            "dateTimeAsIso",
            since,
            blue,
        ),
        tile(
            in_currency("Saved"),
            "The baseline's bill less the fleet's. The baseline splits the same workload by "
            "capacity, and keeps no job back. See Evidence and Doubts, and Queues for what the "
            "jobs' owners paid.",
            MONEY,
            f"{baseline} - {bill}",
            *less,
        ),
        tile(in_currency("Bill"), "With demand charges, in this episode.", MONEY, bill, blue),
        tile(
            in_currency("Worst burden"),
            "The health damage to the worst-hit community, in this episode.",
            MONEY,
            worst,
            blue,
        ),
        tile(
            "Burden cut",
            "How much lower the worst burden is than the worst burden under the baseline.",
            "percentunit",
            f"1 - {worst} / ({theirs} > 0)",
            *less,
        ),
        graph(
            "Evidence",
            "What the saving rests on: measured loads, meters, or the assumption that the fleet "
            "follows the decisions. If the meters contradict the decisions, no saving is claimed.",
            "bool_yes_no",
            {"{{evidence}}": f"{of('account_evidence', 'evidence')} > 0"},
        ),
        graph(
            "Doubts",
            "The reasons not to rely on the saving. The status page has them in words.",
            "short",
            {"doubts": f"sum({doubts})", "{{kind}}": f"{doubts} > 0"},
        ),
        graph(
            in_currency("Bill and baseline"),
            "The fleet's bill and the baseline's, summed since the start of each episode.",
            MONEY,
            {"bill": bill, "baseline": baseline},
        ),
        graph(
            "Concerns",
            "The number of problems of each kind. The status page describes them.",
            "short",
            {"{{kind}}": of("concerns", "kind")},
        ),
    ]


def overview() -> list[Any]:
    green, burden = (None, "green"), of("community_burden", "community")
    since = f"(time() - {of('last_decision_timestamp_seconds')}) / {of('round_seconds')}"
    stand_ins = f"sum({of('input_degraded', 'signal, site')})"
    return [
        tile(
            "Ready",
            "A daemon is connected and able to decide.",
            "bool_yes_no",
            of("ready"),
            (None, "red"),
            (1, "green"),
        ),
        tile(
            "Last decision",
            "The age of the last decision, in rounds.",
            "suffix: rounds ago",
            since,
            green,
            (2, "red"),
        ),
        tile(
            "Stand-ins",
            "The number of inputs that the last decision estimated, as readings were missing.",
            "short",
            stand_ins,
            green,
            (1, "orange"),
        ),
        tile(
            "Unserved",
            "Workload that was not provisioned.",
            UNITS,
            of("unserved"),
            green,
            (1e-9, "red"),
        ),
        tile(
            in_currency("Burden per round"),
            "The worst-hit community's mean damage per round in this episode.",
            MONEY,
            f"max({burden})",
            (None, "blue"),
        ),
        tile(
            "Worst over mean",
            "The highest burden over the mean burden. At 1, all communities have the same burden.",
            "suffix:×",
            f"max({burden}) / (avg({burden}) > 0)",
            green,
            (1.5, "orange"),
        ),
    ]


def sites() -> list[Any]:
    allocation = of("allocation", "site")
    return [
        graph("Allocation", "What each site provisions.", UNITS, {"{{site}}": allocation}),
        graph(
            "Use of capacity",
            "Each site's allocation over its capacity.",
            "percentunit",
            {"{{site}}": f"{allocation} / ({of('capacity', 'site')} > 0)"},
        ),
        graph(
            "Fairness prices",
            "The surcharge that the controller puts on each unit of money of a community's damage. "
            "It rises while that community is worst off, and so steers load away. Metric names "
            "call it the dual.",
            "none",
            {"{{community}}{{region}}": fairness("dual", "dual")},
        ),
        graph(
            "Burden",
            "Damage per round in the fleet's currency, over the episode. In a pool, the benefit.",
            "short",
            {"{{community}}{{region}}": fairness("burden", "benefit")},
        ),
    ]


def the_real_fleet() -> list[Any]:
    lost = f"{of('capacity', 'site')} - {of('live_capacity', 'site')}"
    revisions = f"3600 * {rate('revisions_total', 'cause', '1h')}"
    return [
        graph(
            "Capacity lost", "What each site says it cannot carry.", UNITS, {"{{site}}": lost}, 6
        ),
        graph("Revisions", "In the last hour, by cause.", "short", {"{{cause}}": revisions}, 6),
        graph(
            "Meters",
            "How far each site's meter reads above the power that its settings predict, as a mean "
            "over about a day.",
            "percentunit",
            {"{{site}}": of("meter_deviation", "site")},
            6,
        ),
        graph(
            "Load not as decided",
            "The share of the load that runs at another site. Empty without load readings.",
            "percentunit",
            {"misplaced": of("load_misplaced_ratio")},
            6,
        ),
    ]


def origins() -> list[Any]:
    picture = bars(
        "Who is served from where",
        "What each site provisions for each origin now. Empty without origins.",
        UNITS,
        "{{origin}} from {{site}}",
        f"{of('route', 'origin, site')} > 0",
    )
    latency, unserved = (of(f"origin_{name}", "origin") for name in ("latency_seconds", "unserved"))
    return [
        picture,
        graph("Latency", "Each origin's mean round trip.", "s", {"{{origin}}": latency}, 6),
        graph(
            "Unserved by origin",
            "The part of each origin's workload that its sites cannot carry.",
            UNITS,
            {"{{origin}}": unserved},
            6,
        ),
    ]


def demand_charges() -> list[Any]:
    by_charge = "site, charge"
    ceilings = f"{of('peak_ceiling_kilowatts', by_charge)} and {of('peak_active', by_charge)} > 0"
    return [
        graph(
            "Power and peaks",
            "Each site's expected power, the peak that each of its demand charges bills this "
            "month, and that charge's ceiling while it counts. Empty without demand charges.",
            "kwatt",
            {
                "{{site}}": of("peak_power_kilowatts", "site"),
                "{{site}} peak {{charge}}": of("peak_billed_kilowatts", by_charge),
                "{{site}} ceiling {{charge}}": ceilings,
            },
        ),
        graph(
            in_currency("Demand charges"),
            "What each charge's billing month costs, if its peak rises no further.",
            MONEY,
            {"{{site}} charge {{charge}}": of("demand_charge", by_charge)},
        ),
    ]


def grid_peaks() -> list[Any]:
    coming = of("grid_coming_chance", "grid, hours_ahead")
    return [
        graph(
            "The grid's load and the level to beat",
            "A day whose load rises above the level to beat takes the place of one of the peaks "
            "so far. Empty without charges for the grid's peaks.",
            "suffix: MW",
            {
                "{{grid}} load": of("grid_load_megawatts", "grid"),
                "{{grid}} level to beat": of("grid_level_to_beat_megawatts", "grid"),
            },
        ),
        graph(
            "Chance of a peak now",
            "The chance that one of the grid's peaks falls in the last round. It steers load "
            "away, and is never billed.",
            "percentunit",
            {"{{grid}}": of("grid_peak_chance", "grid")},
        ),
        bars(
            "Chance of a peak in the coming hours",
            "Counted from the hour of the last round. Hours with a chance under 1% are left out.",
            "percentunit",
            "{{grid}} in {{hours_ahead}} h",
            f"{coming} >= 0.01",
        ).max(1),
        graph(
            in_currency("Charges for the grid's peaks"),
            "The part of this episode's bill that the grid's peaks cause. It falls when a higher "
            "day replaces a provisional peak. Empty while the episode has no peak.",
            MONEY,
            {"bill": of("grid_account"), "baseline": of("grid_baseline")},
        ),
    ]


def queues() -> list[Any]:
    states = "running", "held", "paused", "limit"
    silence = f"time() - {of('queue_last_report_timestamp_seconds', 'queue')}"
    ended = "It covers the jobs that ended in this episode, as Saved does. Empty until one has."
    return [
        graph(
            "Delay of the jobs",
            f"How much later they ended than in the baseline. {ended}",
            "s",
            {
                "{{queue}} mean": of("queue_mean_delay_seconds", "queue"),
                "{{queue}} worst": of("queue_worst_delay_seconds", "queue"),
            },
        ),
        graph(
            "Pauses of the jobs",
            f"The number of pauses in all, beside the number of jobs. {ended}",
            "short",
            {
                "{{queue}} pauses": of("queue_pauses", "queue"),
                "{{queue}} jobs": of("queue_ended_jobs", "queue"),
            },
        ),
        graph(
            "Jobs against the limit",
            "Each queue's units, by its gate's latest report. The limit has a gap while nothing "
            "is kept back. Empty without queues.",
            UNITS,
            {"{{queue}} " + state: of(f"queue_{state}", "queue") for state in states},
        ),
        graph(
            in_currency("Price of a MWh at each queue's site"),
            "The price that the last decision used.",
            MONEY,
            {"{{queue}}": of("queue_price", "queue")},
        ),
        graph(
            "Jobs kept beyond their wait",
            "Jobs that a gate still holds or pauses, although their wait is used up.",
            "short",
            {"{{queue}}": of("queue_overdue_jobs", "queue")},
        ),
        graph(
            "Time since the last report",
            "A gate reports on its queue's jobs at least once a minute.",
            "s",
            {"{{queue}}": silence},
        ),
    ]


def promise() -> list[Any]:
    debt, limit = (of(f"promise_{name}", "community") for name in ("debt", "limit"))
    return [
        graph(
            in_currency("Debts and limits"),
            "A debt is the damage that a community has suffered beyond the baseline's. The "
            "promise is that it does not rise above its limit. Empty without the promise.",
            MONEY,
            {"{{community}} debt": debt, "{{community}} limit": limit},
            8,
        ),
        graph(
            "Share of the limit used",
            "Each debt as a share of its limit. As this rises, load is moved away.",
            "percentunit",
            {"{{community}}": f"{debt} / ({limit} > 0)"},
            8,
        ),
        graph(
            "Promise broken",
            "From a breach until the debt is back within its limit, with the cause.",
            "bool_yes_no",
            {"{{community}}: {{cause}}": of("promise_broken", "community, cause")},
            8,
        ),
    ]


def limits() -> list[Any]:
    return [
        graph(
            "Limits at the meter",
            "The most that each site's meter may read, from its signal or an override in MW, and "
            "the most by which it has recently read more. Empty while there is no limit.",
            "megwatt",
            {
                "{{site}} limit": of("limit_megawatts", "site"),
                "{{site}} missed by": of("limit_missed_megawatts", "site"),
            },
        ),
        graph(
            "Overrides",
            "How many are in force, and how many have yet to start.",
            "short",
            {"in force": of("overrides"), "scheduled": of("overrides_scheduled")},
        ),
    ]


def costs() -> list[Any]:
    in_points = "They are in points, since nobody pays the penalties."
    return [
        graph(
            f"{title} (points)",
            f"{description} {in_points}",
            "none",
            {"{{component}}": of(metric, "component")},
        )
        for title, metric, description in (
            (
                "Round costs, where hitting is the running cost",
                "round_cost",
                "The costs of the last decision. The running cost is energy plus the imbalance "
                "penalty and any cost of latency. Switching is the penalty for moving load, and "
                "fairness is the penalty for the worst burden.",
            ),
            (
                "Episode costs, where hitting is the running cost",
                "episode_cost",
                "The running cost (energy plus the imbalance penalty), the switching cost and the "
                "fairness cost, each per round over the episode so far.",
            ),
        )
    ]


def machinery() -> list[Any]:
    ages = of("input_age_seconds", "signal, site")
    seconds, rounds = (of(f"solve_seconds_{part}") for part in ("sum", "count"))
    slowest = f"histogram_quantile(0.99, {rate('solve_seconds_bucket', 'le', '1d')})"
    return [
        graph(
            "Input age",
            "Time since each input's last reading.",
            "s",
            {"{{signal}} {{site}}": ages},
            8,
        ),
        graph(
            "Messages",
            "Messages a second, by outcome.",
            "mps",
            {"{{outcome}}": rate("messages_total", "outcome")},
            8,
        ),
        graph(
            "Solver time",
            "Time taken to decide a round.",
            "s",
            {"mean since start": f"{seconds} / {rounds}", "99th percentile over a day": slowest},
            8,
        ),
    ]


def generate() -> str:
    fleets = (
        dashboard.QueryVariable("fleet")
        .label("Fleet")
        .datasource(SOURCE)
        .query("label_values(fairobd_ready, fleet)")
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
    )
    currency = (
        dashboard.QueryVariable("currency")
        .label("Currency")
        .datasource(SOURCE)
        .query('label_values(fairobd_account_bill{fleet="$fleet"}, currency)')
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
    )
    board = (
        dashboard.Dashboard("FairOBD")
        .uid("fairobd")
        .refresh("10s")
        .time("now-6h", "now")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Source").type("prometheus")
        )
        .with_variable(fleets)
        .with_variable(currency)
    )
    for title, panels in (
        ("Is all well, and what is it saving?", headline()),
        ("The last decision", overview()),
        ("Allocation and fairness", sites()),
        ("Queues", queues()),
        ("The promise", promise()),
        ("Surges, failures and meters", the_real_fleet()),
        ("Limits and overrides", limits()),
        ("Demand charges", demand_charges()),
        ("The grid's peaks", grid_peaks()),
        ("Origins", origins()),
        ("Costs", costs()),
        ("Inputs and solver", machinery()),
    ):
        board.with_row(dashboard.Row(title))
        for panel in panels:
            board.with_panel(panel)
    built = board.build()
    for number, panel in enumerate(built.panels, 1):
        panel.id_val = number
    return JSONEncoder(sort_keys=True, indent=1).encode(built) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("fairobd.json").write_text(generate(), encoding="utf-8")
