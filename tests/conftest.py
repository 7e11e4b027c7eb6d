import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.rig import Rig
from tests.support.servers import Mosquitto

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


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
