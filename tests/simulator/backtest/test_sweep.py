import json

import pytest
from distributed import LocalCluster

from tests.support.cli import refusal, run
from tests.support.rig import fairobd

SWEEP = ("sweep", "--json", "--grid", "cost.fairness=0,3.5", "--grid", "policy.lambda2=0,30")


@pytest.mark.soak
def test_one_process_all_cores_and_a_cluster_give_the_same_results(tmp_path):
    alone = json.loads(run(*SWEEP, "--workers", 1).stdout)
    assert json.loads(fairobd(*SWEEP, "--workers", 2).stdout) == alone
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
    ) as cluster:  # fmt: skip
        assert json.loads(run(*SWEEP, "--cluster", cluster.scheduler_address).stdout) == alone
        assert cluster.scheduler.n_tasks >= 4

    careless, _, fair, _ = alone["points"]
    assert fair["settings"] == {"cost.fairness": "3.5", "policy.lambda2": "0"}
    assert fair["worst_burden"] < careless["worst_burden"]
    assert fair["electricity"] > careless["electricity"]


def test_a_bad_grid_is_refused_before_any_work():
    assert "must look like" in refusal("sweep", "--grid", "fairness")
    assert "cost.fairness" in refusal("sweep", "--grid", "cost.fairness=1,much")
    many = ",".join(map(str, range(200)))
    assert "limit" in refusal(
        "sweep", f"--grid=cost.fairness={many}", f"--grid=cost.switching={many}"
    )
