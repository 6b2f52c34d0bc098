import sys

import numpy as np
import pytest
from helpers import STANDARD
from scipy import stats

import gpurel as gr
from gpurel.inputs import field as fields

LINE = np.linspace(0, 1, 40)


def smooth(a, b):
    return np.exp(-(((a - b) / 0.4) ** 2))


def smooth_in_space(a, b):
    return np.exp(-(((a - b) / 0.6) ** 2).sum(-1))


def grid(count, dimension):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, count)] * dimension), -1).reshape(-1, dimension)


def stated(marginal=STANDARD, limit_state=lambda E: E.mean(-1), **options):
    field = gr.RandomField(marginal, **{"points": LINE, "autocorrelation": smooth, **options})
    return gr.Problem({"E": field}, limit_state)


@pytest.mark.parametrize(
    ("count", "dimension", "nodes"), [(12, 2, 2500), (6, 3, 2500), (20, 2, 120)]
)
def test_the_terms_give_the_stated_correlation(count, dimension, nodes, monkeypatch):
    monkeypatch.setattr(fields, "_NODES", nodes)
    points = grid(count, dimension)
    problem = stated(points=points, autocorrelation=smooth_in_space, retained_variance=0.9999)
    modes = problem.arguments(np.eye(len(problem.names)))["E"]
    assert modes.T @ modes == pytest.approx(smooth_in_space(points[:, None], points), abs=3e-3)
    assert problem.inputs["E"].lost_variance == pytest.approx(1 - (modes**2).sum(0).mean())


def test_a_symmetric_mesh_has_the_same_terms_despite_rounding():
    points = grid(9, 2)
    a, b = (
        stated(points=points + shift, autocorrelation=smooth_in_space, terms=14)
        for shift in (0, 0.1)
    )
    assert a.arguments(np.eye(14))["E"] == pytest.approx(b.arguments(np.eye(14))["E"], abs=1e-6)


def test_a_translated_field_has_its_marginal_and_its_samples_can_be_evaluated():
    problem = stated(gr.Lognormal(mean=30, cov=0.3), retained_variance=0.9999)
    sample = problem.sample(4000, seed=0)
    assert (
        stats.kstest(sample["E"][:, 7], problem.inputs["E"].marginal.distribution.cdf).pvalue > 0.01
    )
    assert problem.evaluate(sample) == pytest.approx(sample["E"].mean(1))
    with pytest.raises(ValueError, match=r"'E'.*not a sum of its"):
        problem.evaluate({"E": 30 + 5 * (-1) ** np.arange(40)})


def test_lost_variance_is_the_share_of_the_eigenvalues_and_is_warned_of():
    values = np.linalg.eigvalsh(smooth(LINE[:, None], LINE))
    with pytest.warns(gr.TruncationWarning, match="2 terms of 'E' lose"):
        problem = stated(terms=2)
    assert problem.inputs["E"].lost_variance == pytest.approx(values[:-2].sum() / 40, rel=1e-3)
    assert "lose" in gr.analyze(problem, "mcs", population=100, progress=False).warnings[0]


def test_a_large_field_reaches_the_solver_in_parts(monkeypatch):
    monkeypatch.setattr("gpurel.inputs.model._NUMBERS_AT_ONCE", 4000)
    shapes = []
    problem = stated(limit_state=lambda E: shapes.append(E.shape) or E[:, 0] + 1)
    assert gr.analyze(problem, "mcs", population=1000, progress=False).calls == 1000
    assert max(shapes) <= (100, 40)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"autocorrelation": lambda a, b: 1.0 * (abs(a - b) < 0.3)}, "not positive semi-definite"),
        ({"autocorrelation": lambda a, b: 4 * smooth(a, b)}, "between -1 and 1"),
        ({"autocorrelation": lambda a, b: 0.5 * smooth(a, b)}, "1 where"),
        ({"autocorrelation": lambda a, b: smooth(a, b) * np.nan}, "between -1 and 1"),
        ({"points": grid(3, 2)}, "a value for each pair"),
        ({"points": grid(3, 4)}, "up to three coordinates"),
        ({"points": np.arange(20_001)}, "limit of 20,000"),
        ({"points": [0, np.nan]}, "finite"),
        ({"terms": 41}, "41 terms on 40 points"),
        ({"terms": 3, "retained_variance": 0.9}, "not both"),
        ({"numbers": [1, 2]}, "40 whole numbers"),
    ],
)
def test_an_error_names_the_field(options, cause):
    with pytest.raises((ValueError, TypeError), match=f"'E'.*{cause}"):
        stated(**options)


def test_the_limit_counts_every_term():
    field = gr.RandomField(STANDARD, points=LINE, autocorrelation=smooth, terms=6)
    with pytest.raises(ValueError, match=r"1,002 random inputs.*limit of 1,000"):
        gr.Problem({"E": field} | {f"x{i}": STANDARD for i in range(996)}, lambda **x: 1)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_command_writes_a_line_for_each_point(ending, tmp_path):
    lines = ["*MODULI {{k:.1f}}", "{{E.number}}, {{E:.6e}}", "*END", "{{E.number:4d}}"]
    (tmp_path / "job.inp").write_bytes(ending.join(lines).encode())
    options = {"templates": tmp_path / "job.inp", "directory": tmp_path / "runs", "keep": True}
    command = gr.Command([sys.executable, "-c", "print(1)"], **options)
    field = gr.RandomField(STANDARD, points=[0, 0.2, 1], autocorrelation=smooth, numbers=[7, 8, 12])
    problem = gr.Problem({"E": field, "k": 2}, command)
    problem.evaluate(sample := problem.sample(1, seed=0))
    written = next((tmp_path / "runs").glob("*/job.inp")).read_bytes().decode().split(ending)
    values = [f"{n}, {value:.6e}" for n, value in zip((7, 8, 12), sample["E"][0], strict=True)]
    assert written == ["*MODULI 2.0", *values, "*END", "   7", "   8", "  12"]
    with pytest.raises(ValueError, match=r"'E' in arguments\[1\] is a field"):
        gr.Problem({"E": field}, gr.Command(["solver", "{{E}}"]))
