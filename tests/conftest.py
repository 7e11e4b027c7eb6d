import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.rig import Rig
from tests.support.servers import Mosquitto, Postgres, program
from tests.support.shortcuts import share_between_tests

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector all that has been imported, and run it less often."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def _shared_work():
    with pytest.MonkeyPatch.context() as monkeypatch:
        share_between_tests(monkeypatch)
        yield


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("FAIROBD_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as mosquitto:
        yield mosquitto


@pytest.fixture
def rig(tmp_path, broker):
    with Rig(tmp_path, broker) as running:
        yield running


@pytest.fixture
def page():
    """A page in the system's Chromium. Any error on its console fails the test."""
    from playwright.sync_api import sync_playwright

    chromium = program("chromium", "chromium")
    quiet = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    offline = ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet + offline)
        opened, errors = browser.new_page(), []
        opened.on("console", lambda entry: entry.type == "error" and errors.append(entry.text))
        opened.on("pageerror", lambda error: errors.append(str(error)))
        yield opened
        seen = list(errors)
        browser.close()
    assert seen == []


@pytest.fixture
def postgres():
    program("postgres", "postgresql")
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def store(request):
    return {} if request.param == "sqlite" else {"url": request.getfixturevalue("postgres").url}
