"""A solver that is valid only within some ranges of its inputs."""

import numpy as np
import pytest
import torch
from helpers import STANDARD, holds, in_two, normal, run
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import gpurel as gr

DOMAIN, OUTSIDE = {"x1": (-2.5, None), "x2": (-3, 3)}, 1 - 0.99379 * 0.9973
SLOW_PDEM = pytest.param("ak-pdem", marks=pytest.mark.slow)


def plane(x1, x2):
    return 2 - x1


def smooth(a, b):
    return np.exp(-((a - b) ** 2))


def inside(result):
    x = np.vstack([result.x, result.failed_x])
    return x[:, 0].min() >= -2.5 and abs(x[:, 1]).max() <= 3


def test_auto_stays_inside_and_says_what_lies_outside(path, tmp_path):
    result = run(in_two(plane, domain=DOMAIN), store=path)
    assert result.converged and holds(result, stats.norm.sf(2)) and inside(result)
    assert result.audit.calls and result.outside_domain == pytest.approx(OUTSIDE, rel=0.08)
    assert "extrapolated and unaudited" in result.warnings[-1]
    loaded = gr.load(path)
    assert (loaded.outside_domain, loaded.warnings) == (result.outside_domain, result.warnings)
    assert (
        "edge of the domain"
        in gr.plots.limit_state(loaded, Figure().add_subplot()).get_legend_handles_labels()[1]
    )
    loaded.report(page := tmp_path / "report.html")
    assert "-3 ≤ x2 ≤ 3" in page.read_text("utf-8")
    assert run(in_two(plane)).outside_domain is None


@pytest.mark.parametrize("method", ["ak-mcs", "gelf", SLOW_PDEM, "form", "sorm", "pdem"])
@pytest.mark.slow
def test_so_does_every_other_method(method):
    options = {"population": 20_000} if method in ("ak-mcs", "gelf") else {}
    options |= {"max_calls": 20} if method == "ak-pdem" else {}
    result = run(in_two(plane, domain=DOMAIN), method, **options)
    assert inside(result) and result.pf == pytest.approx(stats.norm.sf(2), rel=0.2)


@pytest.mark.parametrize("method", ["mcs", "subset", "importance"])
def test_sampling_covers_any_g_outside(method):
    def hidden(x1, x2):
        return np.where(x1 < -2.5, -1, 2 - x1)

    result = run(in_two(hidden, domain=DOMAIN), method)
    assert inside(result) and holds(result, stats.norm.sf([2, 2.5]).sum())
    assert result.status == "stalled" and "cannot tell what g does" in " ".join(result.warnings)


def test_form_does_not_converge_on_a_design_point_outside():
    assert not run(in_two(plane, domain={"x1": (None, 1.5)}), "form").converged


def test_sorm_does_not_take_curvatures_from_points_that_were_moved():
    problem = in_two(lambda x1, x2: 3 - x1 - 0.12 * x2**2, domain={"x2": (0, None)})
    assert run(problem, "sorm").status == "stalled"


@pytest.mark.parametrize("correlation", [None, {("x0", "x1"): 0.8}])
def test_a_small_probability_outside_is_found_among_many_inputs(correlation):
    inputs, domain = {f"x{i}": STANDARD for i in range(20)}, {"x1": (None, 5)}
    problem = gr.Problem(inputs, lambda x0, **_: 2 - x0, correlation=correlation, domain=domain)
    assert run(problem, "form").outside_domain == pytest.approx(stats.norm.sf(5), rel=0.1)


def test_calls_for_an_observed_output_are_not_repeated_at_the_edge():
    problem = in_two(
        lambda x1, x2: {"g": 4 - x1 - x2, "y": np.exp(x1 / 2) + 0.1 * x2},
        outputs=["y"],
        domain={"x1": (None, 1), "x2": (-0.5, 0.5)},
    )
    result = run(problem, observations=gr.Measurement("y", value=3, std=0.1), max_calls=24, batch=4)
    assert len(np.unique(result.x, axis=0)) == result.calls and result.x[:, 0].max() <= 1


@pytest.mark.parametrize("seed", range(4))
def test_a_run_stalls_if_only_calls_outside_could_help(seed):
    def wavy(x1, x2):
        return 3 - x1 + 0.3 * np.sin(2 * x2) + 0.1 * np.sin(3 * x1)

    result = run(in_two(wavy, domain={"x1": (None, 1)}), batch=6, max_calls=150, seed=seed)
    assert result.status == "stalled" and result.x[:, 0].max() <= 1 and result.calls < 150
    assert "no call inside can narrow it" in result.warnings[0]
    assert "the interval may miss Pf" in result.warnings[0]
    # Whether the extrapolation reaches failure at all is a matter of chance.
    said = "of Pf lies outside" if result.interval.high > 1e-9 else "All of Pf may lie outside"
    assert any(said in each for each in result.warnings)


def test_the_probes_of_a_crash_stay_inside():
    problem = in_two(lambda x1, x2: np.where(x2 > 2.5, np.nan, 2 - x1), domain=DOMAIN)
    result = run(problem, on_error="skip", max_calls=30)
    assert len(result.failed_x) > 1 and inside(result)


def test_with_time_a_process_stays_inside():
    load = gr.RandomProcess(mean=0, std=1, autocorrelation=smooth)
    problem = gr.Problem(
        {"r": STANDARD, "load": load},
        lambda r, load, t: 4 + r - load,
        time=np.linspace(0, 1, 6),
        domain={"load": (-2, None)},
    )
    result = run(problem, tolerance=0.2)
    assert result.converged and result.x[:, 1].min() >= -2
    assert stats.norm.sf(2) < result.outside_domain < 3 * stats.norm.sf(2)


@pytest.mark.slow
def test_with_a_fragility_curve_of_a_stochastic_solver():
    def margin(r, s, seed):
        return r - s + 0.2 * np.array([np.random.default_rng(k).normal() for k in seed])

    inputs = {"r": STANDARD, "s": gr.Parameter(low=-2, high=0)}
    problem = gr.Problem(inputs, margin, stochastic=True, domain={"r": (None, 1)})
    curve = gr.fragility(problem, floor=0.01, batch=30, max_calls=80, seed=0, progress=False)
    assert curve.x[:, 0].max() <= 1 and holds(curve.at(-1), stats.norm.cdf(-1 / 1.04**0.5))


MIXED = gr.Problem(
    {
        "count": stats.poisson(4),
        "span": gr.Lognormal(mean=10, cov=0.3),
        "place": gr.Conditional(lambda span: stats.uniform(0, span)),
        "E": gr.RandomField(
            gr.Lognormal(mean=30, cov=0.3), points=np.linspace(0, 1, 9), autocorrelation=smooth
        ),
    },
    lambda count, span, place, E: span,
    domain={"count": (1.5, 6.5), "span": (6, 12), "E": (20, 45)},
)


@given(seed=st.integers(0, 99))
def test_a_point_is_moved_to_values_that_the_inputs_can_take(seed):
    inputs = MIXED._inputs
    points = inputs.at(1.5 * normal(40, inputs.dimension, seed=seed))
    moved, kept = inputs.into_domain(points), inputs.domain.contains(points.x)
    values = MIXED.arguments(moved.x)
    assert inputs.domain.contains(moved.x).all() and torch.equal(moved.x[kept], points.x[kept])
    assert set(values["count"]) <= {2, 3, 4, 5, 6} and (values["place"] <= values["span"]).all()
    assert values["span"].min() >= 6 and 20 <= values["E"].min() <= values["E"].max() <= 45


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ([("x1", (0, 1))], "must be a dict"),
        ({"x3": (0, 1)}, "x3"),
        ({"x1": 3}, "must be .low, high."),
        ({"x1": (1, 0)}, "low below high"),
        ({"x1": (np.nan, 0)}, "low below high"),
        ({"x1": (50, None)}, "Check their units"),
        ({"c": (None, 1)}, "is not random"),
    ],
)
def test_a_bad_domain_is_refused(domain, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gr.Problem({"x1": STANDARD, "c": 2}, lambda x1, c: x1, domain=domain)
