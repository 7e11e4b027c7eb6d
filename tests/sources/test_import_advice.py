"""A doubt about an import stands last, with a command that mends it."""

# ruff: noqa: F811

import shlex
import subprocess
import sys

import pytest

from tests.sources.test_exports import export  # noqa: F401
from tests.sources.test_meters import table
from tests.support.cli import refusal, run

FLEET = '[fleet]\nmw_per_unit = 0.5\n[inputs]\ncarbon_price = 100\n[[site]]\nname = "texas"\n'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fairobd.toml").write_text(FLEET)
    return tmp_path


def follow(done):
    introduction, _, command = done.stderr.splitlines()[-1].partition("fairobd ")
    assert introduction == "To mend that, run: "
    return run(*shlex.split(command))


@pytest.mark.parametrize(
    ("header", "name", "right_name", "value"),
    [
        ("Price (cents/kWh)", "price:texas", "price:texas", 40),
        ("price_cents_per_kwh", "price:texas", "price:texas", 40),
        ("usd_kwh", "price:texas", "price:texas", 4000),
        ("Intensity g CO2/kWh", "health:texas", "health:texas", 0.4),
        ("IT load (kW)", "workload", "workload", 0.008),
        ("Price ($/MWh)", "price:texs", "price:texas", 4),
        ("Price (c/kWh)", "price:texs", "price:texas", 40),
    ],
)
def test_the_last_line_is_a_command_that_gives_the_right_column(
    folder, header, name, right_name, value
):
    (folder / "my export.csv").write_text(table(f"time,{header}", 4).replace("|", "\n"))
    done = run("import", "my export.csv", "--as", name, "--into", "trace.csv")
    assert done.stderr.splitlines()[-2].startswith("Warning: ")
    assert "Warning" not in follow(done).stderr
    names, values = (line.split(",") for line in (folder / "trace.csv").read_text().split())
    assert float(values[names.index(right_name)]) == pytest.approx(value)


def test_an_inverted_sign_is_noticed_and_a_site_that_exports_is_kept(export):
    done = run("import", export(table("time,kW", -2000, -1000)), "--as", "usage:a")
    assert [row.split(",")[1] for row in follow(done).stdout.split()[1:]] == ["2", "1"]
    done = run("import", export(table("time,kW", 2000, -1000, 2000)), "--as", "usage:a")
    assert (done.stdout.split()[2][-3:], "negative in 1 round" in done.stderr) == (",-1", True)


def test_a_meter_without_a_unit_is_taken_as_megawatts_but_not_in_silence(export):
    done = run("import", export(table("time,value", 2)), "--as", "usage:a")
    assert done.stdout.split()[1].endswith(",2")
    assert done.stderr.splitlines()[-1].endswith("--unit UNIT")


def test_without_a_configuration_the_trace_shows_how_a_site_is_spelt(export, tmp_path):
    path, trace = export(table("time,p", 4)), tmp_path / "trace.csv"
    for name in ("price:texas", "price:hall-1", "price:hall-2", "health:texas"):
        assert "Warning" not in run("import", path, "--as", name, "--into", trace).stderr
    done = run("import", path, "--as", "health:texs", "--into", trace)
    assert done.stderr.endswith("--as health:texas\n")


def test_a_named_configuration_must_be_readable(export, tmp_path):
    path = export(table("time,p", 4))
    assert "cannot be read" in refusal("import", path, "--as", "price:a", "-c", tmp_path / "none")


def test_importing_loads_no_solver(folder, export):
    script = (
        "import sys; from fairobd.cli import application; "
        "application()(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    )
    arguments = ["import", export(table("time,kW", 4)), "--as", "usage:texas", "--into", "t.csv"]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    loaded = set(done.stdout.split())
    assert "fairobd.sources.exports.values" in loaded, done.stderr
    solvers = {"scipy", "osqp", "clarabel", "cvxpy", "fairobd.core.solver", "fairobd.models"}
    assert loaded & solvers == set()


def test_a_mend_that_would_be_refused_is_not_offered(export):
    said = run("import", export(table("time,kWh", 4)), "--as", "workload").stderr
    assert ("fairobd import" in said, "--period" in said.splitlines()[-1]) == (False, True)


def test_euros_do_not_pass_as_the_fleets_dollars_in_silence(folder, export):
    arguments = ["import", export(table("time,EUR/MWh", 4)), "--as", "price:texas"]
    assert "not in the fleet's currency, USD" in run(*arguments).stderr
    assert "Warning" not in run(*arguments, "--exchange-rate", 2).stderr
    (folder / "fairobd.toml").write_text(FLEET.replace("[inputs]", 'currency = "EUR"\n[inputs]'))
    assert "Warning" not in run(*arguments).stderr
