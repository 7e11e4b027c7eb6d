"""What the demo shows: each decision as it arrives from the broker, then a summary."""

import json
from collections.abc import Iterator
from typing import Any, Self

from rich.console import Group
from rich.live import Live
from rich.text import Text

from fairobd.cli.output import console, printable, table
from fairobd.cli.status import further_tables
from fairobd.config.file import Config
from fairobd.errors import counted
from fairobd.times import format_duration, parse_time
from fairobd.views.figures import figure
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.report.results import results_json
from fairobd_sim.report.savings import savings_of, with_baseline
from fairobd_sim.report.tables import about_units, outcome_table
from fairobd_sim.report.words import headline
from fairobd_sim.traces.trace import Trace

_BAR = 20
_MOST_SUMMARIZED = 2000
_NEXT = """
Next, docs/tutorial.md leads from your own data to a live {whole}. With this environment active:
  fairobd backtest --report report.html  say what it saves and at what price, with plots
  fairobd {init:31}write a configuration for your own {whole}
  fairobd serve                          run it against your broker"""
_NEXT_WITH_JOBS = """
Next, docs/queues.md says what it saved on real jobs, and how. With this environment active:
  fairobd init --jobs                   write a configuration for your own cluster
  fairobd example --jobs example        write made-up prices and jobs, as a pattern for yours
  fairobd backtest --trace example/trace.csv --jobs batch=example/jobs.csv --report report.html"""


class DemoView:
    def __init__(self, config: Config, trace: Trace, rounds: int | None) -> None:
        self.caption = ""  # The event that causes the next revision.
        self._decided = 0
        self._config = config
        self._trace = trace
        self._rounds = rounds
        self._had_events = False
        self.last: dict[str, Any] | None = None
        self._out = console()
        self._live = Live(console=self._out, auto_refresh=False)

    def __enter__(self) -> Self:
        config, jobs = self._config, ", with synthetic jobs," if self._trace.logs else ""
        self._out.print(
            f"Playing {self._trace.source}{jobs} into the {config.model.wording.whole} named "
            f"{config.fleet.name}. Ctrl-C stops it.\n"
            f"Status page: http://{config.http.listen}/\n"
            f"Broker:      mqtt://{config.mqtt.address}\n"
        )
        if self._out.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    @property
    def finished(self) -> bool:
        return self._decided == self._rounds

    def show(self, payload: bytes) -> None:
        if self.finished:
            return
        self.last = decision = json.loads(payload)
        if decision["revision"]:
            self._had_events = True
            self._out.print(self._about_the_revision(decision))
        else:
            self._decided += 1
        heading = "  ".join([f"Round {self._decided}", decision["time"], *self._in_brief(decision)])
        if self._out.is_terminal:
            self._live.update(Group(Text(heading), self._sites(decision)), refresh=True)
        elif not decision["revision"]:
            print(heading, flush=True)

    def print_summary(self) -> None:
        if self.last is None:
            return
        config, out = self._config, self._out
        if not out.is_terminal:
            out.print()
            out.print(self._sites(self.last))
        out.print(
            f"\nThe daemon decided {self._decided} rounds of {format_duration(config.round)}."
        )
        end = parse_time(self.last["time"]) + config.round
        end = min(end, self._trace.times[0] + _MOST_SUMMARIZED * config.round)
        played = self._trace.repeated_until(end, config.round)
        settings, method = config.settings, Method()
        rules = ["proportional"] if config.is_loadless else ["proportional", "hitmin"]
        policies = list(dict.fromkeys([config.policy.kind, *rules]))
        beside = "the baseline" if config.is_loadless else "two simple rules"
        results = replay(settings, played, policies, method)
        without = "without the events above, " if self._had_events else ""
        out.print(
            f"Here are {played.span(config.round)} of them again as a backtest on {played.source}, "
            f"{without}beside {beside}. {about_units(config.model)}:\n"
        )
        out.print(table(*outcome_table(results_json(results, settings, method), config.model)), "")
        results = with_baseline(results, settings, played, method)
        savings = savings_of(results, settings, method)
        for sentence in headline(results, settings, savings):
            out.print(printable(sentence))
        if savings.printed_saving > 0 and not results[0].figures(settings)["unserved"]:
            out.print(f"In all, it saved {savings.as_bill(savings.printed_saving)} on the bill.")
        whole = config.model.wording.whole
        init = "init --pool" if config.region else "init"
        out.print(_NEXT_WITH_JOBS if config.is_loadless else _NEXT.format(whole=whole, init=init))

    def _in_brief(self, decision: dict[str, Any]) -> Iterator[str]:
        if not self._config.is_loadless:
            unserved = decision["unserved"]
            served = f"{figure(unserved)} unserved" if unserved else "all served"
            yield f"workload {figure(decision['workload'])}, {served}"
        for name, queue in decision.get("queues", {}).items():
            limit = "no limit" if queue["limit"] is None else f"limit {queue['limit']:,.0f}"
            units = (f"{queue[state]:,.0f} {state}" for state in ("running", "held", "paused"))
            yield f"{name}: {', '.join(units)}, {limit}"

    def _about_the_revision(self, decision: dict[str, Any]) -> str:
        serving = [site["allocation"] for site in decision["sites"].values() if site["allocation"]]
        return (
            f"  {self.caption or 'An override'} at {decision['at'][11:19]}: revised to provision "
            f"{figure(sum(serving))} at {counted(len(serving), 'site')}, "
            f"with {figure(decision['unserved']) if decision['unserved'] else 0} unserved."
        )

    def _sites(self, decision: dict[str, Any]) -> Group:
        rows = []
        for site in self._config.site:
            part = decision["sites"][site.name]
            filled = round(_BAR * part["allocation"] / (site.capacity or 1))
            bar = "█" * filled + "·" * (_BAR - filled)
            if self._out.options.ascii_only:
                bar = "#" * filled + "." * (_BAR - filled)
            rows.append([site.name, part["allocation"], bar, part["burden"], part["dual"]])
        wording = self._config.model.wording
        unit = wording.measure_unit.format(currency=self._config.fleet.currency)
        headers = ["site", "allocation", "of capacity", f"burden, {unit}", "fairness price"]
        shown = 3 if self._config.region else 5  # A pool's fairness is in the table of regions.
        sites = table(headers[:shown], [row[:shown] for row in rows])
        legend = f"{wording.about_measure} {wording.about_dual}"
        further = further_tables(decision, self._config.model)
        if self._config.is_loadless:
            return Group(*(part for each in further for part in (each, "")))
        return Group(sites, *(part for each in further for part in ("", each)), "", Text(legend))
