"""A collapse fragility, its lognormal fit, and its rate under a table of hazard."""

import re

import numpy as np
import pytest
from helpers import holds
from scipy import integrate, stats

import gpurel as gr

pytestmark = pytest.mark.slow

CAPACITY = stats.lognorm(0.35, scale=0.5)
INPUTS = {"capacity": CAPACITY, "shaking": gr.Parameter(low=0.05, high=1.5)}
QUIET = {"seed": 0, "progress": False}


@pytest.fixture(scope="module")
def curve():
    problem = gr.Problem(INPUTS, lambda capacity, shaking: capacity - shaking)
    return gr.fragility(problem, tolerance=0.1, **QUIET)


def cut_off(cut):
    return lambda x: 4e-3 * stats.truncnorm(-cut, cut).sf(np.log(x / 0.05) / 0.55)


def two_sources(x):
    return 1e-2 * stats.lognorm(0.5, scale=0.05).sf(x) + 1e-5 * stats.lognorm(0.5, scale=0.5).sf(x)


def rate_under(hazard):
    x = np.geomspace(1e-3, 20, 20_000)
    return integrate.trapezoid(hazard(x) * CAPACITY.pdf(x), x)


@pytest.mark.parametrize("hazard", [cut_off(2), cut_off(3), cut_off(3.5), two_sources])
@pytest.mark.parametrize("ratio", [1.2, 1.5, 2])
def test_the_interval_allows_for_what_a_table_leaves_open(curve, hazard, ratio):
    for first in (0.002, 0.0023, 0.0027):
        levels = first * ratio ** np.arange(np.log(2000) / np.log(ratio))
        assert holds(curve.integrate((levels, hazard(levels))), rate_under(hazard))


def test_a_finer_table_narrows_it(curve):
    exact, widths = rate_under(cut_off(3)), []
    assert exact == pytest.approx(3.08e-7, rel=0.01)
    for levels in (0.002 * 1.5 ** np.arange(20), np.geomspace(0.002, 3, 400)):
        found = curve.integrate((levels, cut_off(3)(levels)))
        widths.append(found.interval.high / found.interval.low)
    assert found.pf == pytest.approx(exact, rel=0.05) and widths[1] < 1.3 < widths[0] < 5


def test_a_table_may_step_down_at_one_value_but_not_rise(curve):
    found = curve.integrate(([0, 0.2, 0.4, 0.4, 2], [1e-3, 1e-3, 1e-3, 0, 0]))
    assert holds(found, 1e-3 * CAPACITY.cdf(0.4)) and found.interval.high < 1.3 * found.interval.low
    with pytest.raises(ValueError, match="never rise"):
        curve.integrate(([0.01, 0.2, 0.4, 2], [1e-3, 1e-4, 2e-4, 0]))


def test_the_median_and_the_dispersion_have_intervals(curve):
    for (low, high), exact in ((curve.median_interval, 0.5), (curve.dispersion_interval, 0.35)):
        assert 0.85 * exact < low < exact < high < 1.15 * exact
    assert re.search(r"median \S+ \[.*\], dispersion \S+ \[.*\]", repr(curve))


def test_crashes_that_count_as_collapse_are_stated_where_they_are_likeliest():
    def margin(capacity, shaking):
        return np.where(shaking > capacity, np.nan, 1.2 * capacity - shaking)

    options = {"on_error": "fail", "max_calls": 25, "floor": 1e-2, "tolerance": 0.3}
    curve = gr.fragility(gr.Problem(INPUTS, margin), **options, **QUIET)
    stated = re.search(r"probability reaches (\S+), at shaking = (\S+);", repr(curve))
    assert float(stated[1]) == pytest.approx(CAPACITY.cdf(float(stated[2])), abs=0.05)
    assert float(stated[1]) > 0.9 and curve.median_interval.low < 0.5 < curve.median_interval.high
