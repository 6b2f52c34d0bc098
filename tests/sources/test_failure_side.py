"""The audit of the probability that a surrogate counts as failed."""

import numpy as np
import pytest
from helpers import holds, in_two, run
from scipy import stats

import gpurel as gr
from gpurel.sources.audit.failure_side import FailedBulk

RING = np.linspace(0, 2 * np.pi, 14, endpoint=False)
SAFE = np.vstack([[0, 0], *(r * np.c_[np.cos(RING + r), np.sin(RING + r)] for r in (1, 2))])


def margins(x1, x2):
    return 3 - x1, 3.2 - x2


def levels_off(x1, x2):
    """The second margin heads for 0, and never gets there."""
    return 3 - x1, np.maximum(2.6 - x2, 0.3)


def bulk_of(x, smooth=True):
    problem = in_two(margins, system="series")
    artifacts = run(problem, data=(x, problem.evaluate(x)), max_calls=0)._artifacts
    return FailedBulk(artifacts.context, artifacts.surrogate, smooth)


def test_the_tested_share_is_that_of_the_branches_which_have_a_call():
    first, second = stats.norm.sf([3, 3.2])
    assert bulk_of(SAFE).tested_share == 0
    assert bulk_of(np.vstack([SAFE, [3, 0]])).tested_share == pytest.approx(
        first / (first + second), abs=0.06
    )
    assert bulk_of(np.vstack([SAFE, [3, 0], [0, 3.2]])).tested_share == 1


@pytest.mark.parametrize(
    ("depth", "smooth", "tests"),
    [(0.1, True, True), (0.1, False, False), (1.0, True, False), (-0.1, True, False)],
)
def test_a_call_off_the_limit_state_must_fail_in_the_bulk_of_a_smooth_g(depth, smooth, tests):
    assert (bulk_of(np.vstack([SAFE, [3 + depth, 0]]), smooth).tested_share > 0.5) == tests


def test_one_call_is_planned_for_each_untested_branch():
    bulk = bulk_of(SAFE)
    x = bulk.next_calls(np.ones(len(bulk.candidates), dtype=bool), 40).numpy()
    assert len(x) == 2 and bulk_of(np.vstack([SAFE, x])).tested_share == 1


@pytest.mark.parametrize("seed", range(3))
def test_failure_that_is_only_extrapolated_is_not_counted(seed):
    problem = in_two(levels_off, system="series")
    result = run(problem, data=(SAFE, problem.evaluate(SAFE)), seed=seed, max_calls=120)
    assert result.converged and holds(result, stats.norm.sf(3))
    assert result.audit.tested_share > 0.9


def test_its_calls_are_counted_shown_and_stored(path):
    problem = in_two(margins, system="series")
    result = run(problem, store=path)
    audit = result.audit
    assert audit.tested_share > 0.95 and f"{audit.tested_share:.0%} of Pf tested" in str(result)
    assert gr.load(path).to_dict()["audit"] == result.to_dict()["audit"]
