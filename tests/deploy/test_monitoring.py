import json
import re
import runpy
import subprocess

import pytest
import yaml

from fairobd.views.verdict import kinds_for
from tests.support.fleets import HOUR, ROOT, T0, config, sites
from tests.support.servers import Prometheus, get, program, until

DEPLOY = ROOT / "deploy"
DASHBOARD = DEPLOY / "grafana" / "fairobd.json"


def promtool(*arguments, **options):
    command = [program("promtool", "prometheus"), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def panels():
    return [
        panel for panel in json.loads(DASHBOARD.read_text())["panels"] if panel["type"] != "row"
    ]


def alert_rules():
    return yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]


def scaler_and_its_query():
    scaler = yaml.safe_load((DEPLOY / "kubernetes/keda/scaledobject.yaml").read_text())
    query = scaler["spec"]["triggers"][0]["metadata"]["query"]
    return scaler, query.replace("my-fleet", "test").replace("arizona", "a")


def test_the_dashboard_is_what_its_code_generates_and_every_panel_is_explained():
    generate = runpy.run_path(DEPLOY / "grafana" / "dashboard.py")["generate"]
    assert DASHBOARD.read_text() == generate(), "run `make dashboard`"
    graphs = [panel for panel in panels() if panel["type"] == "timeseries"]
    assert all(graph["options"]["legend"]["showLegend"] for graph in graphs)
    assert all(
        panel["description"] and panel["fieldConfig"]["defaults"]["unit"] for panel in panels()
    )


@pytest.mark.slow
def test_every_alert_passes_its_unit_test_and_has_a_runbook_entry():
    folder = DEPLOY / "prometheus"
    promtool("test", "rules", folder / "alerts.test.yml")
    promtool("check", "config", folder / "prometheus.yml")
    runbook, tests = (
        (ROOT / "docs/runbook.md").read_text(),
        (folder / "alerts.test.yml").read_text(),
    )
    for rule in alert_rules():
        assert f"## {rule['alert']}\n" in runbook
        assert f'alertname="{rule["alert"]}"' in tests
        assert rule["annotations"]["runbook"].endswith("#" + rule["alert"].lower())


def test_the_runbook_gives_each_kind_of_concern_the_alerts_that_ask_for_it():
    rules = alert_rules()
    rows = re.findall(
        r"^\| (`.*`) \| (\[FairOBD.*) \|$", (ROOT / "docs/runbook.md").read_text(), re.M
    )
    listed = {
        kind: set(re.findall(r"\[(\w+)]", alerts))
        for kinds, alerts in rows
        for kind in re.findall(r"\w+", kinds)
    }
    assert set(listed) == set(kinds_for(config().model))
    assert set().union(*listed.values()) <= {rule["alert"] for rule in rules}
    for rule in rules:
        for kinds in re.findall(r'kind=~?"(.*?)"', rule["expr"]):
            assert set(kinds.split("|")) == {k for k in listed if rule["alert"] in listed[k]}


@pytest.mark.parametrize(("allocation", "replicas"), [("1x4 stale", 0), ("1x20", 40)])
def test_the_autoscaler_stops_a_removed_site_but_not_one_that_only_lost_its_replicas(
    tmp_path, allocation, replicas
):
    site, fleet = '{fleet="test", instance="i", site="a"}', '{fleet="test", instance="i"}'
    series = {
        f"fairobd_allocation{site}": allocation,
        f"fairobd_replicas{site}": "7x4 stale",
        f"fairobd_replicas_allowed{site}": "40x4 stale",
        f"fairobd_round_seconds{fleet}": "3600x20",
        f"fairobd_last_decision_timestamp_seconds{fleet}": "0x20",
    }
    expected = [{"labels": '{fleet="test"}', "value": replicas}]
    check = {"expr": scaler_and_its_query()[1], "eval_time": "15m", "exp_samples": expected}
    given = [{"series": name, "values": values} for name, values in series.items()]
    case = {"interval": "1m", "input_series": given, "promql_expr_test": [check]}
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"tests": [case]}))
    promtool("test", "rules", tmp_path / "test.yml")


@pytest.mark.soak
def test_every_query_finds_data_in_a_prometheus_that_scrapes_the_daemon(rig):
    everywhere = [{"name": "all", "latency": {"a": 5, "b": 9, "c": 9}}]
    site = {"replicas_per_unit": 40, "timezone": "UTC", "demand_charge": [{"per_kw": 0.01}]}
    grid = {"name": "iso", "timezone": "UTC", "months": "jan", "highest": 1, "each": "month"}
    grid |= {"per_kw_year": {"b": 0.001}, "published": True}
    unread = grid | {"name": "unread", "declared": ["2026-01-05T00:00:00Z"]}
    queue = {"name": "batch", "site": "c", "capacity": 100, "kw_per_unit": 1, "wait": "6h"}
    daemon, peer = rig.start(
        queue=[queue | {"pause": True}],
        site=sites(a=site),
        origin=everywhere,
        promise={"leeway": "3d"},
        grid_peak=[grid, unread],
    )
    shipped = (DEPLOY / "prometheus" / "prometheus.yml").read_text()
    scraping = shipped.replace("fairobd:9464", f"127.0.0.1:{daemon.port}").replace(" 5s", " 200ms")
    prometheus = rig.enter_context(Prometheus(rig.folder / "prometheus", scraping))
    # Each day's load is a little higher than the last, and highest at 03:00.
    loads = {h: 9e4 + 5 * h - 900 * abs((h + 9) % 24 - 12) for h in range(-14 * 24, 1)}
    peer.send("grid/iso", [{"time": T0 + h * HOUR, "value": load} for h, load in loads.items()])
    peer.send("usage/a", {"time": T0, "value": 1})
    peer.send("load/a", {"time": T0, "value": 0.5})
    peer.send("limit/a", {"time": T0, "value": 2, "duration": 2 * HOUR})
    peer.send("limit/c", {"time": T0, "value": 0.05, "duration": 2 * HOUR})
    job = {"job": "1", "submitted": T0, "size": 90, "runs": [[T0, None]]}
    ended = {"job": "2", "submitted": T0, "size": 1, "runs": [[T0 + 9, T0 + 60]], "ended": T0 + 60}
    peer.send("jobs/batch", {"at": T0 + 60, "jobs": [job, ended]})
    for hour in range(2):
        peer.send_round(T0 + hour * HOUR, without=["workload"])
        peer.send("workload/all", {"time": T0 + hour * HOUR, "value": 1.5})
        until(lambda: prometheus.query(f'fairobd_rounds_total{{outcome="ok"}} == {hour + 1}'))  # noqa: B023
    promtool("check", "metrics", input=get(daemon.port, "/metrics")[1])

    for query in (target["expr"] for panel in panels() for target in panel["targets"]):
        found = prometheus.query(query.replace("$fleet", "test").replace("$__rate_interval", "1m"))
        assert found, query
        assert all(series["value"][1] != "NaN" for series in found), query
    (delay,) = prometheus.query("fairobd_queue_mean_delay_seconds")
    assert (delay["metric"]["queue"], float(delay["value"][1])) == ("batch", 9)
    for name in set(re.findall(r"fairobd_\w+", (DEPLOY / "prometheus/alerts.yml").read_text())):
        assert bool(prometheus.query(name)) != name.startswith("fairobd_region_"), name
    alerts = {rule["alert"]: rule["expr"] for rule in alert_rules()}
    (likely,) = prometheus.query(alerts["FairOBDGridPeakLikely"])
    assert likely["metric"] == {"fleet": "test", "grid": "iso"}
    assert prometheus.query(alerts["FairOBDGridChanceRough"])

    scaler, query = scaler_and_its_query()
    (series,), site = prometheus.query(query), peer.decision(2)["sites"]["a"]
    assert int(series["value"][1]) == site["replicas"]
    assert site["replicas"] - 1 < 40 * site["allocation"] <= site["replicas"]
    assert (scaler["spec"]["minReplicaCount"], "fallback" in scaler["spec"]) == (0, False)

    def when_stale(site):
        stale = query.replace("time()", "(time() + 3 * 3600)").replace('"a"', f'"{site}"')
        return [series["value"][1] for series in prometheus.query(stale)]

    assert when_stale("a") == ["40"]
    peer.send("override", {"id": "1", "site": "a", "action": "drain"})
    until(lambda: when_stale("a") == ["0"])
    daemon.kill()
    until(lambda: not prometheus.query("fairobd_replicas"))
    assert when_stale("a") == ["0"]
