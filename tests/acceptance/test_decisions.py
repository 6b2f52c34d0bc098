"""Fragility curves, quantiles and design to a target."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import STANDARD, holds, run
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import special, stats

import gpurel as gr
from gpurel import cli
from gpurel.estimation.interpolation import Nodes
from gpurel_problems import design

pytestmark = pytest.mark.slow

QUIET = {"seed": 0, "progress": False}
STRENGTH = gr.Lognormal(mean=5, cov=0.2)


def over_load():
    return gr.Problem({"r": STRENGTH, "s": gr.Parameter(low=1.5, high=9)}, lambda r, s: r - s)


def over_capacity(limit_state=lambda x, c: c - x, high=6, **options):
    return gr.Problem({"x": STANDARD, "c": gr.Parameter(low=0, high=high)}, limit_state, **options)


@pytest.fixture(scope="module")
def curve(tmp_path_factory):
    path = tmp_path_factory.mktemp("curve") / "curve.db"
    return gr.fragility(over_load(), store=path, **QUIET), path


def test_a_lognormal_curve_is_found_within_its_band_and_its_bounds(curve):
    curve, exact = curve[0], STRENGTH.distribution.cdf(curve[0].values)
    counted = exact >= curve.floor
    assert curve.converged and curve.audit.complete and abs(curve.x[:, 1] - 5.25).max() <= 3.75
    assert ((curve.low <= exact) & (exact <= curve.high))[counted].all()
    assert ((curve.high - curve.low) / 2 / curve.pf)[counted].max() < 0.07
    assert (curve.median, curve.dispersion) == pytest.approx((4.903, 0.198), rel=0.01)
    with pytest.raises(ValueError, match=r"s must lie between 1\.5 and 9"):
        curve.at(10)


def test_the_rate_under_a_power_law_is_cornells_closed_form(curve):
    exact = 0.1 * STRENGTH.distribution.median() ** -3 * np.exp(9 * np.log(1.04) / 2)
    values = np.array([0.5, 4, 20])
    for hazard in (lambda s: 0.1 * s**-3, (values, 0.1 * values**-3)):
        assert holds(rate := curve[0].integrate(hazard), exact) and rate.pf == pytest.approx(
            exact, 0.02
        )
    assert holds(
        curve[0].integrate(stats.lognorm(0.1, scale=3)), special.ndtr(-np.log(4.903 / 3) / 0.2218)
    )
    with pytest.raises(ValueError, match="never rise"):
        curve[0].integrate(lambda s: s)


def test_a_hazard_table_that_starts_where_failure_is_already_likely_is_warned_of(curve):
    values = np.array([4.0, 20])
    with pytest.warns(UserWarning, match="at 4, .* lower values are not counted"):
        curve[0].integrate((values, values**-3))


def test_a_curve_that_falls_is_integrated_with_room_for_what_lies_under_its_range():
    curve = gr.fragility(over_capacity(high=3), floor=1e-3, tolerance=0.2, **QUIET)
    for mean in (0.0, 1.5):
        found = curve.integrate(stats.norm(mean, 0.5))
        assert holds(found, special.ndtr(-mean / 1.25**0.5))
    assert found.interval.high < 1.3 * found.pf


def test_a_store_gives_the_curve_back_and_its_calls_serve_a_design(curve):
    curve, path = curve
    for again in (gr.load(path), gr.fragility(over_load(), store=path, **QUIET)):
        assert json.dumps(again.to_dict(), allow_nan=False) == json.dumps(curve.to_dict())
    assert "median 4.9" in repr(curve) and len(gr.load(path).plot(Figure())) == 3
    best = gr.optimize(over_load(), lambda s: -s, target_pf=1e-3, data=curve, **QUIET)
    assert best.converged and best.calls - curve.calls < 8
    assert 0.9e-3 < STRENGTH.distribution.cdf(best.parameters["s"]) <= 1e-3


def test_a_curve_over_the_threshold_is_the_exceedance_of_the_response():
    problem = gr.Problem(
        {"a": STANDARD, "b": STANDARD}, response=lambda a, b: np.exp((a + b) / 4), threshold=2
    )
    curve = gr.fragility(problem, floor=1e-4, tolerance=0.1, batch=3, **QUIET)
    exact = stats.norm.sf(np.log(curve.values) * 4 / 2**0.5)
    assert curve.converged and exact[0] > 0.98 and exact[-1] < 1.1e-4
    assert ((curve.low <= exact) & (exact <= curve.high)).mean() > 0.93
    assert curve.at(50).interval.low == 0 and curve.at(50).interval.high < 1.2e-4


def test_a_curve_that_is_not_monotone_over_time_and_given_a_measurement():
    problem = over_capacity(lambda x, c, t: 1.5 + (c - 1) ** 2 - x - t / 10, high=2, time=[0, 1, 2])
    measured = gr.Measurement("x", value=0.5, std=1)
    curve = gr.fragility(problem, floor=1e-2, tolerance=0.15, observations=measured, **QUIET)
    for c in (0.3, 1.0, 1.6):
        assert holds(curve.at(c), stats.norm.sf(1.3 + (c - 1) ** 2, 0.25, 0.5**0.5))


@given(st.floats(0.1, 2), st.floats(-1, 1))
def test_the_band_between_nodes_holds_a_smooth_curve(slope, bend):
    def pf(x):
        return special.ndtr(slope * x + 0.2 * bend * slope * x**2 - 3)

    values, fine = np.linspace(0, 2, 9), np.linspace(0, 2, 200)
    found = Nodes(values, pf(values)[:, None] * [1, 1 - 1e-3, 1 + 1e-3]).at(fine)
    assert ((found[:, 1] <= pf(fine)) & (pf(fine) <= found[:, 2])).all()


@pytest.mark.parametrize("exceedance", [0.3, 1e-6])
def test_a_quantile_of_a_lognormal_response(exceedance, path):
    problem = gr.Problem({"a": STRENGTH, "b": STRENGTH}, response=lambda a, b: a * b, threshold=1)
    with ThreadPoolExecutor(2) as pool:
        found = gr.quantile(problem, exceedance=exceedance, store=path, executor=pool, **QUIET)
    exact = stats.lognorm((2 * np.log(1.04)) ** 0.5, scale=25 / 1.04)
    assert found.converged and holds(found, exact.isf(exceedance))
    assert exact.sf(found.interval) == pytest.approx([exceedance] * 2, rel=0.1)
    assert gr.load(path).interval == found.interval and len(found.plot(Figure())) == 2


def test_the_column_is_the_known_optimum_and_is_stored(path):
    problem, cost, options, optimum = design.column_design()
    best = gr.optimize(problem, cost, store=path, **options, **QUIET)
    assert best.converged and best.audit.complete and best.calls <= 40
    assert 1 <= best.cost / cost(**optimum) < 1.005 and best.interval.high <= 0.05
    assert abs(best.x[:, 3:] - 250).max() <= 100
    loaded = gr.load(path)
    assert loaded.to_dict() == best.to_dict() and len(loaded.plot(Figure())) == 3
    spread = np.sqrt(np.log([1.01, 1.0025, 1.0001]) @ [1, 1, 4])
    assert loaded.sensitivity()["h"].by_mean.value == pytest.approx(
        3 / best.parameters["h"] / spread, 0.03
    )


@pytest.mark.parametrize("per_mode", [False, True])
def test_a_target_for_the_system_or_for_each_mode(per_mode, path):
    inputs = {name: gr.Parameter(low=0, high=5) for name in ("a", "b")}
    inputs |= {
        "x": gr.Conditional(lambda a: stats.norm(a)),
        "y": gr.Conditional(lambda b: stats.norm(b)),
    }
    problem = gr.Problem(
        inputs, lambda x, y: {"x": x, "y": 100 * y, "far": x + 20}, system="series"
    )
    options = {"target_pf": 0.01, "per_mode": per_mode, "tolerance": 0.1, "store": path}
    best = gr.optimize(problem, lambda a, b: a + 3 * b, **options, **QUIET)
    chances = special.ndtr(-np.array(list(best.parameters.values())))
    assert best.converged and gr.load(path).parameters == best.parameters
    if per_mode:
        assert chances == pytest.approx([0.0092] * 2, abs=8e-4) and best.modes["far"].pf == 0
    else:  # the risk goes where it saves most: the densities are as the prices
        assert holds(best, 1 - (1 - chances).prod()) and best.interval.high <= 0.01
        assert best.cost == pytest.approx(2.84 + 3 * 2.42, rel=0.02)


def test_every_one_of_many_modes_meets_its_target():
    sizes = np.linspace(1, 0.87, 14)
    inputs = {f"x{i}": STANDARD for i in range(4)} | {"c": gr.Parameter(low=1, high=5)}
    directions = np.random.default_rng(0).normal(size=(4, len(sizes)))
    directions /= np.linalg.norm(directions, axis=0)

    def modes(c, **x):
        return c[:, None] * sizes - np.column_stack(list(x.values())) @ directions

    problem = gr.Problem(inputs, modes, system="series")
    best = gr.optimize(problem, lambda c: c, target_beta=3, per_mode=True, tolerance=0.1, **QUIET)
    exact = special.ndtr(-best.parameters["c"] * sizes)
    assert best.converged and 0.85 < exact.max() / special.ndtr(-3) <= 1
    assert sum(map(holds, best.modes.values(), exact)) >= 12


def test_a_cheaper_basin_is_found():
    problem = over_capacity(lambda x, c: 2.5 + np.cos(2 * c) - x)
    best = gr.optimize(problem, lambda c: abs(c - 4.3), target_beta=3, tolerance=0.1, **QUIET)
    assert best.converged and best.parameters["c"] == pytest.approx(np.pi + np.pi / 6, abs=0.05)


def test_a_target_that_cannot_be_met_is_a_status_with_the_safest_design():
    best = gr.optimize(over_capacity(high=2), lambda c: c, target_beta=3, **QUIET)
    assert best.status == "target_not_met" and not best.converged and "safest" in repr(best)
    assert best.parameters["c"] == pytest.approx(2) and holds(best, special.ndtr(-2))


def test_the_audit_finds_a_branch_that_the_optimum_would_miss():
    inputs = {"x": STANDARD, "y": STANDARD, "c": gr.Parameter(low=2, high=5)}
    problem = gr.Problem(inputs, lambda x, y, c: np.minimum(c - x, 20 * (c - 0.6 * y + 0.8 * x)))
    best = gr.optimize(problem, lambda c: c, target_beta=3, tolerance=0.1, **QUIET)
    assert best.converged and 2 * special.ndtr(-best.parameters["c"]) <= special.ndtr(-3)


def never(**_):
    pytest.fail("the solver was called")


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda p: run(p), "'c' is a Parameter.*gpurel.fragility or gpurel.optimize"),
        (lambda p: gr.quantile(p, 0.1), "number in place of the parameter 'c'"),
        (lambda p: gr.quantile(gr.Problem({"x": STANDARD}, never), 0.95), "negate the response"),
        (lambda p: gr.fragility(p, floor=0), "floor must lie"),
        (lambda p: gr.fragility(p, method="form"), "needs auto"),
        (
            lambda p: gr.fragility(gr.Problem(p.inputs | {"d": p.inputs["c"]}, never)),
            "there are c, d",
        ),
        (
            lambda p: gr.fragility(p, observations=gr.Bound(lambda x, c: x + c, above=0)),
            "parameter 'c'",
        ),
        (lambda p: gr.optimize(p, lambda c: c), "exactly one of target_beta"),
        (lambda p: gr.optimize(p, lambda x: x, target_beta=3), "cost takes 'x'"),
        (
            lambda p: gr.optimize(p, lambda c: np.nan, target_beta=3),
            "cost must give a finite number",
        ),
        (
            lambda p: gr.optimize(p, lambda c: c, target_pf=0.1, constraints=lambda c: c > 1),
            "margin",
        ),
        (
            lambda p: gr.optimize(p, lambda c: c, target_pf=0.1, constraints=lambda c: c - 9),
            "no parameters",
        ),
        (lambda p: gr.Parameter(low=2, high=1), "below high"),
    ],
)
def test_bad_questions_are_refused_before_any_call(ask, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ask(over_capacity(never))


def test_each_has_a_command(tmp_path, capsys):
    script = tmp_path / "bar.py"
    script.write_text(
        "import gpurel as gr\n"
        "inputs = {'x': gr.Normal(mean=0, std=1), 'c': gr.Parameter(low=1, high=3)}\n"
        "problem, cost = gr.Problem(inputs, lambda x, c: c - x), lambda c: c\n"
    )
    common = ["--seed", "0", "--tolerance", "0.2", "--json", "--no-progress"]
    printed = []
    for command in (
        ["optimize", str(script), "--target-beta", "2", "--plot", str(tmp_path / "best.png")],
        ["fragility", str(script), "--floor", "0.01"],
        ["quantile", "discrete-load", "--exceedance", "2.7347e-4"],
    ):
        assert cli.main([*command, *common]) == 0
        printed.append(json.loads(capsys.readouterr().out))
    assert printed[0]["cost"] == pytest.approx(2.05, abs=0.05) and (tmp_path / "best.png").exists()
    assert printed[1]["pf"][0] == pytest.approx(0.1587, rel=0.1)
    assert printed[2]["value"] == pytest.approx(0, abs=0.1)


def test_a_quantile_refuses_to_count_crashes_as_failures():
    problem = gr.Problem({"x": STANDARD}, lambda x: 1 / 0)
    with pytest.raises(ValueError, match="has no response"):
        gr.quantile(problem, 1e-2, on_error="fail", **QUIET)


def test_an_analysis_lends_its_calls_to_a_curve_over_what_it_held_constant():
    problem = over_load()
    first = run(gr.Problem(problem.inputs | {"s": 3}, problem.limit_state))
    curve = gr.fragility(problem, data=first, max_calls=10, tolerance=0.3, **QUIET)
    assert np.array_equal(curve.x[: first.calls], first.x) and np.ptp(curve.x[:, 1]) > 3
