import pytest

from fairobd.config.file import load_config
from fairobd.errors import UserError
from tests.support.cli import refusal, run
from tests.support.fleets import config, sites, write_config

QUEUE = {"name": "batch", "site": "a", "capacity": 1000, "kw_per_unit": 0.02, "wait": "24h"}


def mistake(folder, **sections):
    with pytest.raises(UserError) as caught:
        load_config(write_config(folder, **{"queue": [QUEUE]} | sections))
    return str(caught.value)


def test_init_writes_a_fleet_of_jobs_that_draws_no_warning(tmp_path):
    path = tmp_path / "jobs.toml"
    run("init", "--jobs", "-c", path)
    checked = run("check", "-c", path)
    assert "takes no workload" in checked.stdout
    assert checked.stderr == ""
    assert "Give one of them" in refusal("init", "--jobs", "--pool", "-c", tmp_path / "x.toml")


def test_options_and_variables_reach_a_queue(tmp_path):
    path, variables = write_config(tmp_path, queue=[QUEUE]), {"FAIROBD_QUEUE__BATCH__WAIT": "6h"}
    (queue,) = load_config(path, ["queue.batch.pause=true"], variables).queue
    assert (queue.pause, queue.wait) == (True, 6 * 3600)
    with pytest.raises(UserError, match="Did you mean 'batch'"):
        load_config(path, ["queue.bacth.pause=true"])


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"queue": [QUEUE | {"pauses": True}]}, "key queue.batch.pauses. Did you mean 'pause'?"),
        ({"queue": [QUEUE | {"site": "aa"}]}, "queue.batch.site: no [[site]] is named 'aa'"),
        ({"queue": [QUEUE | {"resource": "tpu"}]}, "'cpu', 'gpu' or 'node', not 'tpu'"),
        ({"queue": [QUEUE | {"capacity": 0}]}, "queue.batch.capacity: "),
        ({"queue": [QUEUE | {"wait": "15d"}]}, "queue.batch.wait: must be at most 14 days"),
        ({"queue": [{"name": "batch", "site": "a"}]}, "queue.batch.kw_per_unit is missing"),
        ({"queue": [QUEUE, QUEUE]}, "2 [[queue]] tables are named 'batch'"),
        ({"queue": QUEUE}, "write each queue as [[queue]]"),
        ({"promise": {"leeway": "1d"}}, "must be shorter than promise.leeway"),
        ({"region": [{"name": "r"}], "site": sites()[:1], "cost": {"shortfall": 1}}, "a pool can"),
        ({"site": [{"name": "a"}, {"name": "b"}]}, "site.b.capacity is missing"),
        ({"site": [{"name": "a", "minimum": 1}]}, "site.a.capacity is missing"),
        ({"site": [{"name": "a"}], "tracking": {"enabled": True}}, "[tracking] is for a workload"),
        (
            {"site": [{"name": "a"}], "origin": [{"name": "o", "latency": {"a": 1}}]},
            "[[origin]] is",
        ),
        ({"site": [{"name": "a"}], "haproxy": {"listen": "127.0.0.1:1"}}, "remove [haproxy]"),
        (
            {
                "site": [{"name": "a"}],
                "feed": [{"kind": "constant", "series": "workload", "value": 1}],
            },
            "The fleet takes no workload",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, sections, said):
    assert said in mistake(tmp_path, **sections)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"kw_per_unit": 20}, "kw_per_unit is 20, which is more than any usual cpu"),
        ({"kw_per_unit": 700, "resource": "gpu"}, "not in watts"),
        ({"kw_per_unit": 0.0007, "resource": "gpu"}, "not in MW"),
        ({"capacity": 1}, "capacity is 1, so the full queue would draw"),
        ({"wait": "24m"}, "less than a round"),
        ({"restart": "30h"}, "no shorter than the wait"),
        ({"patience": 0.5}, "for 0.5%, write 0.005"),
    ],
)
def test_a_likely_slip_gets_one_warning(changes, said):
    (warning,) = config(queue=[QUEUE | changes]).model.doubts()
    assert warning.startswith("queue.batch.")
    assert said in warning


def test_a_sites_full_draw_counts_its_queues():
    fleet = config(queue=[QUEUE, QUEUE | {"name": "more", "capacity": 4000}])
    assert fleet.full_draw("a") == pytest.approx(1.2 * (1 + 0.02 + 0.08))
    assert fleet.full_draw("b") == pytest.approx(1.1)


def test_a_site_with_only_a_queue_leaves_the_weights_on_load_as_they_were():
    with_it = config(site=[*sites(), {"name": "d"}], queue=[QUEUE | {"site": "d"}])
    assert with_it.auto_weights == {"imbalance": 10, "switching": 1000}
