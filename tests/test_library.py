import doctest
import re

import numpy as np
import pytest

import fairobd
from tests.support.fleets import HOUR, ROOT, T0, Bench, allocations

ROUND = {"quadratic": 2, "linear": [1, 2], "burden": [1, 1], "lower": 0, "upper": 1, "total": 1}


def policy(**options):
    return fairobd.FairOBD([0, 0], **{"switching": 1, "fairness": fairobd.Norm(1)} | options)


def test_the_examples_in_the_docs_print_what_they_show():
    blocks = re.findall(r"```pycon\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.S)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, "library.md", None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted == "".join(blocks).count(">>>") > 0
    assert outcome.failed == 0


def test_the_public_names_are_few():
    assert [getattr(fairobd, name).__name__ for name in dir(fairobd)] == [
        "Costs", "FairOBD", "MaxMin", "Norm", "SolverError",
    ]  # fmt: skip


@pytest.mark.parametrize("general", [False, True])
def test_it_decides_as_the_daemon_does_across_episodes(general):
    bench, pue = Bench(fleet={"episode": "2h"}), np.array([1.2, 1.1, 1.3])
    mine = fairobd.FairOBD([0, 0, 0], switching=1000, fairness=fairobd.Norm(3.5), episode=2)
    for hour, workload in enumerate([1.5, 2.4, 0.9, 1.1, 2]):
        decision, burden = bench.decide(T0 + hour * HOUR, workload), pue * (60, 15, 35)
        shape = {"quadratic": 20, "burden": burden, "total": workload}
        if general:
            shape = {"quadratic": [20] * 3, "burden": np.diag(burden), "rows": [1, 1, 1]}
            shape |= {"at_least": workload, "at_most": workload}
        action = mine.step(linear=pue * (60, 80, 70), lower=0, upper=1, **shape)
        assert action == pytest.approx(allocations(decision), abs=1e-7)
        assert mine.costs.fairness == pytest.approx(decision["cost"]["fairness"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"linear": [1, 2, 3]}, "linear has the shape"),
        ({"linear": [1, np.nan]}, "linear must be finite"),
        ({"linear": ["a", "b"]}, "made of numbers"),
        ({"quadratic": [[1, 2], [2, 1]]}, "convex"),
        ({"quadratic": -1}, "convex"),
        ({"lower": 2}, "lower must not exceed upper"),
        ({"at_most": 1}, "need rows"),
        ({"burden": np.ones((3, 2))}, "each of the 2 entities"),
        ({"total": 3}, "total from 0 to 2"),
        ({"rows": [[1, 0]], "at_least": 2}, "infeasible"),
    ],
)
def test_a_bad_round_is_named_and_changes_nothing(changes, words):
    mine, untouched = policy(), policy()
    for each in (mine, untouched):
        each.step(**ROUND)
    with pytest.raises((ValueError, fairobd.SolverError), match=words):
        mine.step(**ROUND | changes)
    assert mine.step(**ROUND) == pytest.approx(untouched.step(**ROUND))
    assert mine.costs == pytest.approx(untouched.costs)


@pytest.mark.parametrize(
    "options",
    [
        {"switching": -1},
        {"learning_rate": "fast"},
        {"learning_rate": "theory"},
        {"mirror": "entropy", "initial_dual": 0},
    ],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(ValueError, match=next(reversed(options))):
        policy(**options)
