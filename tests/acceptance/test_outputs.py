"""Updating by what only the solver can predict."""

import functools
import re
import sys

import numpy as np
import pytest
from helpers import STANDARD, holds, in_one, in_two, run
from scipy import stats

import gpurel as gr

pytestmark = pytest.mark.slow

SAG, TILT = np.array([1.0, 0.5]), np.array([0.3, -1.0])
READING = gr.Measurement("sag", value=1.0, std=0.5)


def model(x1, x2):
    return {"g": 3 - x1 - x2, "sag": x1 + 0.5 * x2, "tilt": 0.3 * x1 - x2}


def plane(limit_state=model, **options):
    return in_two(limit_state, outputs=("sag", "tilt"), **options)


def exactly(rows, values, covariance, load=(1, 1), capacity=3):
    """Pf, the means, the stds and the log evidence, for linear readings of normal inputs."""
    rows, load = np.atleast_2d(rows), np.array(load)
    total = rows @ rows.T + covariance
    gain = rows.T @ np.linalg.inv(total)
    mean, spread = gain @ np.atleast_1d(values), np.eye(len(load)) - gain @ rows
    pf = stats.norm.sf(capacity, load @ mean, (load @ spread @ load) ** 0.5)
    return pf, mean, spread.diagonal() ** 0.5, stats.multivariate_normal(cov=total).logpdf(values)


def agrees(result, pf, mean, std, log_evidence):
    posterior = result.posterior
    assert result.converged and holds(result, pf)
    assert list(posterior.mean.values()) == pytest.approx(mean, abs=0.03)
    assert list(posterior.std.values()) == pytest.approx(std, rel=0.04)
    assert posterior.log_evidence == pytest.approx(log_evidence, abs=0.04)


@functools.cache
def updated():
    return run(plane(), observations=READING)


def test_auto_finds_the_posterior_of_a_measured_output():
    _, mean, *_ = truth = exactly(SAG, 1.0, 0.25)
    agrees(updated(), *truth)
    assert not holds(updated(), stats.norm.sf(3 / 2**0.5))
    assert updated().posterior.samples(4000)["x1"].mean() == pytest.approx(mean[0], abs=0.04)


def test_sampling_is_the_reference():
    agrees(run(plane(), "mcs", observations=READING, population=300_000), *exactly(SAG, 1.0, 0.25))


def test_an_output_that_nothing_observed_is_kept_and_updates_without_a_call():
    first = updated()
    assert first.outputs["tilt"] == pytest.approx(first.x @ TILT)
    second = first.update(gr.Measurement("tilt", value=-0.5, std=1))
    assert second.calls == first.calls and second.status in ("converged", "needs_more_calls")
    assert holds(second, exactly([SAG, TILT], [1, -0.5], np.diag([0.25, 1]))[0])


def test_an_update_that_leans_on_a_poor_surrogate_asks_for_more_calls():
    def wavy(x1, x2):
        return model(x1, x2) | {"tilt": np.sin(3 * x1) * np.cos(2 * x2) + 0.3 * x1}

    reading = gr.Measurement("tilt", value=0.8, std=0.1)
    assert run(plane(wavy)).update(reading).status == "needs_more_calls"


@pytest.mark.parametrize(
    ("reading", "rows", "covariance"),
    [
        (gr.Measurement("x1", value=[0.8, 1.2, 1.3], std=1), [[1, 0]] * 3, np.eye(3)),
        (
            gr.Measurement("sag", value=[0.8, 1.2], std=0.5, correlation=0.6),
            [SAG, SAG],
            [[0.25, 0.15], [0.15, 0.25]],
        ),
        (
            gr.Measurement(["sag", "x2"], value=[1, 0.5], std=[0.5, 1], correlation=-0.4),
            [SAG, [0, 1]],
            [[0.25, -0.2], [-0.2, 1]],
        ),
    ],
)
def test_repeated_and_correlated_readings(reading, rows, covariance):
    result = run(plane(), "mcs", observations=reading, population=400_000)
    agrees(result, *exactly(rows, reading.value, np.array(covariance)))


@pytest.mark.parametrize(
    "seen", [gr.Bound("sag", above=1), gr.Likelihood(lambda sag: np.where(sag > 1, 0, -np.inf))]
)
def test_a_bound_on_an_output_has_its_probability_as_evidence(seen):
    result = run(plane(), "mcs", observations=seen, population=200_000)
    assert result.posterior.log_evidence == pytest.approx(stats.norm.logsf(1.25**-0.5), abs=0.02)


def test_both_modes_of_a_posterior_are_kept():
    problem = in_two(lambda x1, x2: {"g": 3 + x1 - x2, "f": x1**2}, outputs=("f",))
    result = run(problem, observations=gr.Measurement("f", value=2, std=0.3))
    x = np.linspace(-6, 6, 12_001)
    density = stats.norm.pdf(x) * stats.norm.pdf(x**2, 2, 0.3)
    assert result.converged and holds(result, np.average(stats.norm.sf(3 + x), weights=density))
    assert (result.posterior.samples(4000)["x1"] > 0).mean() == pytest.approx(0.5, abs=0.05)


def test_readings_that_the_model_cannot_explain_are_never_converged_in_silence():
    problem = in_one(lambda x: {"g": 2 - x, "sag": np.tanh(x)}, outputs=("sag",))
    result = run(problem, observations=gr.Measurement("sag", value=3, std=0.1), max_calls=9)
    assert not result.converged and re.search("conflicts|Check the", " ".join(result.warnings))


def test_an_output_that_is_often_zero_keeps_its_values():
    problem = in_one(lambda x: {"g": 1.4 - x, "crack": np.maximum(x, 0)}, outputs=("crack",))
    result = run(problem, observations=gr.Measurement("crack", value=1, std=0.2), max_calls=14)
    assert result.posterior.mean["x"] == pytest.approx(1 / 1.04, abs=0.04)


def test_a_system_returns_its_modes_beside_its_outputs():
    def modes(x1, x2):
        return {"near": 3 - x1 - x2, "far": 9 + x1, "sag": x1 + 0.5 * x2}

    result = run(in_two(modes, system="series", outputs=("sag",)), observations=READING)
    assert holds(result, exactly(SAG, 1.0, 0.25)[0]) and result.modes[0].name == "near"


def test_an_output_is_read_at_the_time_of_its_measurement():
    def aging(x1, x2, t):
        return {"response": (x1 + x2) * t / 4, "sag": (x1 + 0.5 * x2) * t}

    problem = gr.Problem(
        {"x1": STANDARD, "x2": STANDARD},
        response=aging,
        threshold=3,
        time=np.arange(1.0, 5),
        outputs=("sag",),
    )
    result = run(problem, observations=gr.Measurement("sag", value=2, std=1, time=2))
    assert result.converged and holds(result, exactly(SAG, 1.0, 0.25)[0])
    assert result.calls < 50  # g is a plane at each instant, which must not pass for a kink


def test_ask_and_tell_give_the_same_study():
    study = gr.Study(plane(), observations=READING, seed=0, progress=False)
    while len(x := study.ask()):
        study.tell(x, model(*x.T))
    assert (study.result().pf, study.result().calls) == (updated().pf, updated().calls)


def test_outputs_go_through_a_csv_file(tmp_path):
    updated().to_csv(tmp_path / "calls.csv")
    study = gr.Study(plane(), data=tmp_path / "calls.csv", seed=0, progress=False)
    again = study.result()
    for name in ("sag", "tilt"):
        assert again.outputs[name] == pytest.approx(updated().outputs[name])


def test_a_store_keeps_outputs_and_the_posterior(tmp_path):
    options = {"observations": READING, "store": tmp_path / "study.db"}
    run(plane(), max_calls=10, **options)
    result, loaded = run(plane(), **options), gr.load(options["store"])
    assert result.converged and loaded.pf == result.pf
    assert loaded.outputs["sag"] == pytest.approx(result.x @ SAG)
    assert loaded.posterior.mean == pytest.approx(result.posterior.mean, abs=0.02)


def test_a_command_gives_outputs_by_named_groups():
    script = "import sys; a, b = map(float, sys.argv[1:]); print('sag', a + b / 2, 'g', 3 - a - b)"
    command = gr.Command(
        [sys.executable, "-S", "-c", script, "{{x1}}", "{{x2}}"],
        parse=r"sag (?P<sag>\S+) g (?P<g>\S+)",
    )
    result = run(in_two(command, outputs=("sag",)), max_calls=4)
    assert result.outputs["sag"] == pytest.approx(result.x @ SAG)
    assert result.g == pytest.approx(3 - result.x.sum(1))


def test_a_misspelt_output_stops_the_first_call_and_keeps_its_values(tmp_path):
    def misspelt(x1, x2):
        return {"g": 3 - x1 - x2, "sagg": x1, "tilt": x2}

    with pytest.raises(gr.SolverError, match=r"no output 'sag'.*sagg") as caught:
        run(plane(misspelt, vectorized=False), store=tmp_path / "study.db")
    kept = gr.load(tmp_path / "study.db")
    assert kept.calls == 1 and kept.outputs["tilt"] == pytest.approx(kept.x[:, 1])
    assert caught.value.answer["sagg"] == pytest.approx(kept.x[0, 0])


def never_called(x1, x2):
    raise AssertionError("the solver was called")


@pytest.mark.parametrize("method", ["ruak", "two-phase-ruak"])
def test_ruak_refuses_an_observed_output_before_any_call(method):
    with pytest.raises(ValueError, match="cannot observe the output 'sag'"):
        run(plane(never_called), method, observations=READING)


def test_an_unknown_name_is_refused_before_any_call():
    with pytest.raises(ValueError, match=r"not an input or an output.*sag"):
        run(plane(never_called), observations=gr.Measurement("sagg", value=1, std=1))


@pytest.mark.parametrize("names", [("x1",), ("g",), ("sag", "sag")])
def test_an_output_needs_a_name_of_its_own(names):
    with pytest.raises(ValueError, match="cannot name an output"):
        in_two(model, outputs=names)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"value": [1, 2], "std": [1, 1, 1]}, "2 values, but 3 stds"),
        ({"value": [1, 2], "std": 1, "correlation": 1}, "positive definite"),
        ({"value": [], "std": 1}, "a list or a table"),
    ],
)
def test_bad_readings_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        gr.Measurement("sag", **options)


def test_the_plots_put_the_prediction_where_the_closed_form_does():
    from matplotlib.figure import Figure

    axes = updated().posterior.plot(Figure())
    assert [ax.get_title() for ax in axes] == ["x1", "x2", "Predicted beside measured"]
    prior, posterior = (bars.lines[0].get_xdata()[0] for bars in axes[-1].containers)
    assert (prior, posterior) == pytest.approx((-2, (1.25 / 1.5 - 1) / 0.5), abs=0.15)


def test_the_audit_calls_in_the_likeliest_failures_that_the_readings_rule_out():
    """A second mode there would outweigh the posterior's own failures, which lie at x1 = -1."""
    problem = in_two(lambda x1, x2: {"g": 2.8 - x1 - x2, "sag": x1}, outputs=("sag",))
    result = run(problem, observations=gr.Measurement("sag", value=-1, std=0.2), tolerance=0.2)
    failed = result.x[result.g <= 0]
    assert result.converged and (np.linalg.norm(failed - 1.6, axis=1) < 1.3).sum() >= 2


def cracked():
    return in_one(lambda x: {"g": 2 - x, "crack": np.maximum(x - 1, 0)}, outputs=("crack",))


@pytest.mark.parametrize("side", ["above", "below"])
def test_a_bound_at_the_plateau_of_an_output_does_not_converge(side):
    result = run(cracked(), observations=gr.Bound("crack", **{side: 0}))
    assert result.status == "stalled" and result.calls < 15
    assert "'crack' is exactly 0" in " ".join(result.warnings)
    later = run(cracked()).update(gr.Bound("crack", **{side: 0}))
    assert not later.converged and "'crack' is exactly 0" in " ".join(later.warnings)


def test_an_observed_output_that_is_never_a_number_ends_the_study_after_its_design():
    result = run(plane(lambda x1, x2: model(x1, x2) | {"sag": x1 * np.nan}), observations=READING)
    assert result.status == "stalled" and result.calls < 15
    assert "'sag' is not a finite number at any" in " ".join(result.warnings)


def test_an_observed_output_that_is_missing_in_a_region_is_warned_of():
    def patchy(x1, x2):
        return model(x1, x2) | {"sag": np.where(x1 < -1, np.nan, x1 + 0.5 * x2)}

    result = run(plane(patchy), observations=READING, max_calls=12)
    lost = (result.x[:, 0] < -1).sum()
    assert f"'sag' is not a finite number at {lost} of 12 calls" in " ".join(result.warnings)


def test_an_update_at_a_time_without_calls_asks_for_more():
    def aging(x1, x2, t):
        return {"g": 3 - (x1 + x2) * t / 100, "sag": x1 + t / 100}

    inputs = {"x1": STANDARD, "x2": STANDARD}
    first = run(gr.Problem(inputs, aging, time=np.linspace(0, 100, 21), outputs=("sag",)))
    near = {t: (abs(first.x[:, -1] - t) <= 5).sum() for t in range(0, 101, 5)}
    for time, untested in ((min(near, key=near.get), True), (100, False)):
        later = first.update(gr.Measurement("sag", value=1, std=1, time=time))
        assert ("extrapolation in time" in " ".join(later.warnings)) == untested
        assert not (untested and later.converged)


def test_the_calls_of_a_store_do_not_shed_its_observations_in_silence(tmp_path):
    run(plane(), observations=READING, store=tmp_path / "study.db", max_calls=10)
    with pytest.warns(UserWarning, match=r"not conditional on Measurement\('sag'\)"):
        run(plane(), data=tmp_path / "study.db", max_calls=0)
    again = run(plane(), data=tmp_path / "study.db", observations=READING, max_calls=0)
    assert "not conditional" not in " ".join(again.warnings)


def test_an_answer_in_the_wrong_form_says_what_is_wanted():
    with pytest.raises(gr.SolverError, match=r"dict of g, sag, tilt\. Name .* in outputs="):
        run(in_two(model))
    with pytest.raises(gr.SolverError, match="it must be a dict"):
        run(plane(lambda x1, x2: tuple(model(x1, x2).values())))
