import itertools

import pytest

from tests.support.kubernetes_jobs import KubernetesJobs
from tests.support.kubernetes_tenant import Tenant

_NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with KubernetesJobs(tmp_path_factory.mktemp("kubernetes")) as started:
        yield started


@pytest.fixture
def tenant(cluster, monkeypatch):
    for name, value in cluster.environment.items():
        monkeypatch.setenv(name, value)
    with Tenant(cluster, f"tenant-{next(_NUMBERS)}") as entered:
        yield entered
