"""Systems of any structure and of many modes, through every method and every file."""

import numpy as np
import pytest
import torch
from helpers import STANDARD, holds, in_two, normal, run
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import gpurel as gr
import gpurel_problems
from gpurel.inputs.systems import WithLastInSeries

pytestmark = pytest.mark.slow

LIMITS = {"a": 1.0, "b": 1.3, "c": 2.2}
A, B, C = stats.norm.sf(list(LIMITS.values()))
SYSTEMS = {
    "cut sets": (gr.CutSets([("a", "b"), ("c",)]), 1 - (1 - A * B) * (1 - C)),
    "by index": (gr.CutSets([(0, 1), [2]]), 1 - (1 - A * B) * (1 - C)),
    "two of three": (gr.KOutOfN(2), A * B + A * C + B * C - 2 * A * B * C),
}


def three(system):
    def limit_state(**x):
        return {name: 10.0**i * (LIMITS[name] - x[name]) for i, name in enumerate(LIMITS)}

    return gr.Problem(dict.fromkeys(LIMITS, STANDARD), limit_state, system=system)


def fan(count, system="series", **options):
    """Planes all around the origin, so that any fails outside a circle of radius 3."""
    angles = np.arange(count) * 2 * np.pi / count
    normals = np.stack([np.cos(angles), np.sin(angles)])
    return in_two(lambda x1, x2: 3 - np.stack([x1, x2], -1) @ normals, system=system, **options)


@given(seed=st.integers(0, 99), count=st.sampled_from([3, 40]))
def test_a_system_has_the_sign_that_its_definition_gives(seed, count):
    g, random = normal(4, 25, 7, seed=seed), np.random.default_rng(seed)
    sets = [tuple(random.choice(6, random.integers(1, 5)).tolist()) for _ in range(count)]
    failed = (g <= 0).numpy()
    by_sets = np.any([failed[..., list(each)].all(-1) for each in sets], axis=0)
    for system, expected in [
        (gr.CutSets(sets), by_sets),
        (gr.KOutOfN(3), failed.sum(-1) >= 3),
        (WithLastInSeries(gr.CutSets(sets)), by_sets | failed[..., 6]),
    ]:
        assert np.array_equal(system.combine(g) <= 0, expected)
        assert torch.equal(system.combine(g), g.gather(-1, system.critical(g))[..., 0])


@pytest.mark.parametrize("method", ["auto", "ak-esc", "mcs", "subset"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_cut_sets_and_k_out_of_n_match_their_closed_forms(name, method, path):
    system, pf = SYSTEMS[name]
    result = run(three(system), method, store=path)
    assert result.converged and result.pf == pytest.approx(
        pf, rel=0.03 if method == "auto" else 0.15
    )
    assert gr.load(path).to_dict() == result.to_dict()
    if method == "subset":
        assert result.modes is None
        return
    assert result.modes.names == tuple(LIMITS) == gr.load(path).modes.names
    assert result.modes.pf == pytest.approx([A, B, C], rel=0.2 if method == "mcs" else 0.1)
    alone = C * (1 - (1 - A) * (1 - B)) if name == "two of three" else C
    assert result.modes["c"].share == pytest.approx(
        alone / pf, rel=0.25 if method == "mcs" else 0.08
    )


def test_named_cut_sets_go_on_from_a_csv_file(tmp_path):
    problem = three(gr.CutSets([("a", "b"), ("c",)]))
    (first := run(problem)).to_csv(tmp_path / "calls.csv")
    study = gr.Study(problem, data=tmp_path / "calls.csv", seed=1, progress=False)
    assert study.result().status == "running"
    again = study.run()
    assert again.converged and again.pf == pytest.approx(first.pf, rel=0.05)
    assert np.array_equal(again.g[: first.calls], first.g) and again.modes.names == tuple(LIMITS)


def test_a_store_refuses_another_system(path):
    run(three(gr.KOutOfN(2)), "mcs", store=path)
    with pytest.raises(gr.StoreError, match="its system is"):
        run(three(gr.KOutOfN(1)), "mcs", store=path)


def test_named_modes_go_on_from_a_result():
    problem = three(SYSTEMS["cut sets"][0])
    assert run(problem, data=run(problem, max_calls=11)).modes["c"].pf == pytest.approx(C, rel=0.05)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (gr.CutSets([("a", "cc")]), "Did you mean 'c'"),
        (gr.CutSets([(3,)]), "gives 3 mode"),
        (gr.KOutOfN(4), "can never fail"),
    ],
)
def test_a_system_that_does_not_fit_is_refused_at_the_first_call_which_is_kept(system, message):
    problem = three(system)
    problem.vectorized = False
    with pytest.raises(ValueError, match=message) as caught:
        run(problem)
    assert caught.value.g.shape == (1, 3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gr.CutSets([]), "at least one set"),
        (lambda: gr.CutSets([()]), "at least one mode"),
        (lambda: gr.CutSets(["ab", "c"]), "list of tuples"),
        (lambda: gr.CutSets([(-1,)]), "index of a mode"),
        (lambda: gr.CutSets([(10_000,)]), "limit of 10,000"),
        (lambda: gr.KOutOfN(0), "k must be a whole number"),
        (lambda: three([("a", "b")]), "CutSets or KOutOfN"),
        (lambda: run(fan(10_001)), "10,001 failure modes is over the limit"),
    ],
)
def test_a_bad_system_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.fixture(scope="module")
def many():
    return run(fan(1000))


def test_a_thousand_modes_share_one_kernel_and_each_has_its_own_pf(many):
    assert many.converged and holds(many, stats.chi2.sf(9, 2)) and many.calls < 30
    assert many.modes.pf.mean() == pytest.approx(stats.norm.sf(3), rel=0.05)
    assert many.modes.share.mean() == pytest.approx(stats.norm.sf(3) / many.pf, rel=0.05)
    assert many.leave_one_out().errors.shape == many.g.shape
    assert len(gr.plots.modes(many, Figure().add_subplot()).patches) == 12
    assert len(many.plot(Figure())) == 5


def test_many_modes_go_through_the_store_and_a_csv_file(many, path):
    many.to_csv(table := path.with_suffix(".csv"))
    again = run(fan(1000), data=table, store=path, audit=0)
    assert np.array_equal(again.g[: many.calls], many.g) and again.converged
    assert gr.load(path).modes.pf == pytest.approx(again.modes.pf)


def test_the_shared_model_of_each_mode_is_that_modes_own_kriging():
    problem = gpurel_problems.tapered_beam(20, system=True)
    result, x = run(problem, max_calls=20, audit=0), problem._inputs.at(normal(30, 6)).x
    surrogate = result._artifacts.surrogate
    low, mean, _ = surrogate.band(surrogate.inputs.locate(x), 1.0)
    for mode in (0, 11):
        model = result.surrogate.models[mode]
        own = model._fitted.hyperparameters.posterior(
            model._fitted.posterior.points, surrogate.modelled[:, mode]
        )
        assert own.process_variance == pytest.approx(1, rel=0.2)  # less any steps' freedom
        assert model.predict(x)[0] == pytest.approx(mean[:, mode].numpy(), abs=1e-7)
        std = (mean - low)[:, mode] / surrogate.record.calibration_factor[mode]
        assert model.predict(x)[1] == pytest.approx(std.numpy(), rel=1e-4)
        left_out = model._fitted.left_out_errors() / surrogate.record.calibration_factor[mode]
        torch.testing.assert_close(
            surrogate.left_out_errors()[:, mode], left_out, atol=1e-4, rtol=1e-4
        )


@pytest.mark.parametrize(("method", "batch"), [("auto", 3), ("gelf", 2), ("mcs", 1), ("subset", 1)])
def test_k_out_of_many(method, batch):
    x = normal(400_000, 2).numpy()
    problem = fan(60, gr.KOutOfN(6))
    pf = np.mean((problem.evaluate(x) <= 0).sum(1) >= 6)
    assert run(problem, method, batch=batch).pf == pytest.approx(pf, rel=0.2)


@pytest.mark.parametrize("system", [gr.KOutOfN(2), "parallel"])
def test_a_region_of_crashes_joins_any_system(system):
    def limit_state(x1, x2):
        return np.where(x2[:, None] > 1.5, np.nan, 1.5 - x1[:, None] - np.arange(12) / 1e3)

    result = run(in_two(limit_state, system=system), on_error="fail", tolerance=0.2, max_calls=60)
    assert holds(result, 1 - stats.norm.cdf(1.5) ** 2)


def test_many_modes_over_time():
    angles = np.arange(12) * np.pi / 6

    def limit_state(x1, x2, t):
        return (4 - t)[:, None] - np.outer(x1, np.cos(angles)) - np.outer(x2, np.sin(angles))

    result = run(in_two(limit_state, system="series", time=np.linspace(0, 1, 4)))
    assert result.converged and result.modes.pf == pytest.approx(stats.norm.sf(3), rel=0.15)


def test_sampling_asks_for_a_part_at_a_time_and_keeps_no_more_than_its_limit():
    study = gr.Study(fan(10_000), "mcs", population=100_000, seed=0)
    study.tell(x := study.ask(), study.problem.evaluate(x))
    assert len(x) == 2500 and study.done and "would pass the limit" in study.result().warnings[0]
