"""One contract for each kind of part, held by ours and by a minimal user's."""

import inspect
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from helpers import holds, in_two, run
from scipy import stats

import gpurel as gr
from gpurel import parts
from gpurel.estimation.base import completed
from gpurel.estimation.prediction.sweep import sweep

EXACT = stats.norm.sf(2)
GOAL = parts.Goal(0.05, 0.95)
SEEN = gr.Measurement("x2", value=0.0, std=1)


class Box(parts.Design):
    def points(self, generator, count, taken):
        return 8 * torch.rand(count, taken.shape[1], generator=generator) - 4


class Shifted(parts.Sampler):
    def draw(self, generator, count):
        u = 1 + torch.randn(count, self.context.inputs.dimension, generator=generator)
        return u, torch.exp((0.5 - u).sum(1))


class OffCentre(parts.Population):
    def sampler(self, context, surrogate, step):
        return Shifted(context)


class Straddle(parts.Learning):
    def screen(self, mean, std):
        return 1.96 * std - mean.abs()


class Expected(parts.Estimator):
    def estimate(self, sweep, goal):
        return parts.Step(pf=sweep.expected)


class Band(parts.Stopping):
    def criterion(self, sweep, step, history, goal):
        return sweep.band.sum() / step.pf


USERS = {
    "design": Box(),
    "population": OffCentre(),
    "learning": Straddle(),
    "estimator": Expected(),
    "stopping": Band(),
}
# Parts that work only among those of their own method.
HOMES = {
    parts.RepresentativePoints: "ak-pdem",
    parts.PIE: "ak-pdem",
    parts.MaximumPIE: "ak-pdem",
    parts.UpdatingError: "two-phase-ruak",
    parts.PosteriorU: "two-phase-ruak",
    parts.RejectionEstimator: "two-phase-ruak",
}


def every(role):
    base = getattr(parts, role.title())
    kinds = [getattr(parts, name) for name in parts.__all__]
    ours = [kind for kind in kinds if issubclass(kind, base) and not inspect.isabstract(kind)]
    needs = {parts.Padded: {"estimator": Expected()}, parts.CallCount: {"calls": 15}}
    made = [kind(**needs.get(kind, {})) for kind in ours]
    return [pytest.param(part, id=type(part).__name__) for part in [*made, USERS[role]]]


def plane(x1, x2):
    return 2 - x1 + 0.01 * np.sin(x2)


def method_with(role, part):
    home = HOMES.get(type(part), "ak-esc")
    options = {"population": 400 if "pdem" in home else 20_000}
    options |= {"observations": SEEN} if "ruak" in home else {}
    return gr.get_method(home, **{role: part}), options


def first_sweep(role, part):
    """The run, and its sweep, after the initial design."""
    method, options = method_with(role, part)
    study = gr.Study(in_two(plane), method, seed=0, **options)
    study.tell(x := study.ask(), study.problem.evaluate(x))
    return study.result().history, study._state.run._state.estimate.sweep


@pytest.mark.parametrize(
    ("role", "part"),
    [pytest.param(role, *each.values, id=each.id) for role in USERS for each in every(role)],
)
def test_every_part_carries_an_analysis_to_the_right_answer(role, part):
    method, options = method_with(role, part)
    result = run(in_two(plane), method, tolerance=0.15 if method.bounded else 0.05, **options)
    assert result.converged and result.calls < 40
    assert holds(result, EXACT) if method.bounded else abs(result.pf / EXACT - 1) < 0.3


@pytest.mark.parametrize("design", every("design"))
def test_a_design_gives_distinct_points_that_its_generator_repeats(design):
    def points(count, taken):
        return design.points(torch.Generator().manual_seed(len(taken)), count, taken).double()

    first = points(design.usual_size(3), torch.empty(0, 3, dtype=torch.float64))
    both = torch.cat([first, points(4, first)])
    assert both.shape == (design.usual_size(3) + 4, 3) and torch.pdist(both).min() > 1e-3
    assert torch.equal(first, points(len(first), first[:0]))


@pytest.mark.parametrize("population", every("population"))
def test_a_population_repeats_and_its_weights_measure_probability(population):
    _, swept = first_sweep("population", population)
    size, placed = swept.sampled.size, population.placed(swept.context, 400)
    samplers = (placed.sampler(swept.context, swept.surrogate, 12) for _ in range(2))
    (block,), (again,) = (sampler.blocks(size) for sampler in samplers)
    assert torch.equal(block.u, again.u) and (block.ratio >= 0).all()
    assert float(block.ratio[block.u[:, 0] > 2].sum()) / size == pytest.approx(EXACT, rel=0.15)


@pytest.mark.parametrize("learning", every("learning"))
def test_a_learning_function_prefers_a_doubtful_sign_and_asks_for_new_points(learning):
    mean, std = torch.tensor([[0.01, 3.0], [0.1, 0.1]], dtype=torch.float64)
    assert learning.screen(mean, std).argmax() == 0
    method, options = method_with("learning", learning)
    study = gr.Study(in_two(plane), method, seed=0, batch=3, **options)
    study.tell(x := study.ask(), 2 - x[:, 0] + np.sin(3 * x[:, 1]))
    assert len(np.unique(np.concatenate([x, study.ask()]), axis=0)) == len(x) + 3


@pytest.mark.parametrize("estimator", every("estimator"))
def test_an_estimator_is_a_pure_function_of_the_sweep(estimator):
    _, swept = first_sweep("estimator", estimator)
    step, again = (completed(estimator, estimator.estimate(swept, GOAL), swept, GOAL) for _ in "ab")
    assert repr(step) == repr(again) and step.calls == len(swept.surrogate.points)
    assert 0 <= step.interval.low <= step.pf <= step.interval.high <= 1


@pytest.mark.parametrize("stopping", every("stopping"))
def test_a_stopping_rule_is_a_pure_function_and_needs_a_failure(stopping):
    (step, *_), swept = first_sweep("stopping", stopping)
    assert stopping.criterion(swept, step, (), GOAL) == step.criterion
    assert stopping.passes(0.0, GOAL) != stopping.passes(math.inf, GOAL)
    passing = 0.0 if stopping.passes(0.0, GOAL) else math.inf
    assert not stopping.met([replace(step, pf=0.0, criterion=passing, checks=9)] * 9, GOAL)


@pytest.mark.parametrize("stopping", [p for p in every("stopping") if type(*p.values) not in HOMES])
def test_no_stopping_rule_changes_the_estimate(stopping):
    def first_step(rule):
        method = gr.get_method("auto", stopping=rule, estimator=parts.MedianEstimator())
        step = run(in_two(plane), method, population=5000, max_calls=10, tolerance=0.9).history[0]
        return step.pf, step.interval

    assert first_step(stopping) == first_step(parts.ESC())


def test_padding_is_the_estimators_work():
    _, swept = first_sweep("design", parts.SphereDesign())
    bare, goal = parts.SignEstimator(), GOAL._replace(tolerance=5.0)
    plain, padded = bare.estimate(swept, goal), parts.Padded(bare).estimate(swept, goal)
    assert padded.interval.low < plain.interval.low and plain.interval.high < padded.interval.high
    assert isinstance(gr.get_method("auto").parts.estimator, parts.Padded)


def test_a_method_made_only_of_a_users_parts_is_stored_and_resumed(path):
    method = gr.Method(surrogate=gr.Kriging(), **USERS)
    stopped = run(in_two(plane), method, store=path, max_calls=5)
    result = run(in_two(plane), method, store=path)
    assert result.converged and holds(result, EXACT) and result.sampling_cov <= 0.05
    assert np.array_equal(result.x[:5], stopped.x) and gr.load(path).to_dict() == result.to_dict()


def test_a_users_population_draws_independent_blocks():
    _, swept = first_sweep("population", OffCentre())
    small, large = (
        sweep(swept.surrogate, swept.sampler, size).sampled for size in (50_000, 200_000)
    )
    assert large.cov == pytest.approx(small.cov / 2, rel=0.1)


def unpaid(x1, x2):
    raise AssertionError("the solver was called")


@pytest.mark.parametrize("role", USERS)
def test_an_incomplete_part_is_refused_before_any_call(role):
    base = getattr(parts, role.title())
    (needed,) = base.__abstractmethods__
    with pytest.raises(TypeError, match=needed):
        type("Empty", (base,), {})()
    with pytest.raises(TypeError, match=f"Short.{needed} must be a method that takes"):
        gr.get_method("gelf", **{role: type("Short", (base,), {needed: lambda self: 0})()})
    for wrong in (type(USERS[role]), parts.Kriging()):
        with pytest.raises(TypeError, match=f"{role} must be an instance"):
            gr.get_method("gelf", **{role: wrong})


@pytest.mark.parametrize("points", [np.zeros((10, 3)), np.full((10, 2), np.nan)])
def test_a_design_of_the_wrong_shape_is_refused_before_any_call(points):
    design = type("Bad", (parts.Design,), {"points": lambda *_: points})()
    with pytest.raises(ValueError, match=r"Bad.points must give finite numbers of the shape"):
        run(in_two(unpaid), gr.get_method("gelf", design=design))


@pytest.mark.parametrize(
    ("role", "name", "answer", "message"),
    [
        ("estimator", "estimate", lambda *_: 0.02, "must give a Step"),
        ("estimator", "estimate", lambda *_: parts.Step(pf=2), "between 0 and 1"),
        ("population", "sampler", lambda *_: None, "must be a parts.Sampler"),
    ],
)
def test_a_wrong_answer_from_a_part_is_named_and_loses_no_call(role, name, answer, message):
    part = type("Bad", (getattr(parts, role.title()),), {name: answer})()
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        run(in_two(plane), gr.get_method("gelf", **{role: part}))
    assert len(caught.value.x) == 6


def test_a_tuned_number_is_in_the_repr_only_once_it_is_changed():
    @dataclass(frozen=True)
    class Mine(parts.SUR):
        own: int = 1

    assert repr(parts.SUR(distrust=2.5)) == "SUR()"
    assert repr(parts.SUR(distrust=3)) == "SUR(distrust=3.0)"
    assert repr(Mine(nearest=9)).endswith("Mine(nearest=9, own=1)")
    with pytest.raises(ValueError, match="nearest must be a whole number"):
        parts.SUR(nearest=0.5)


def test_a_changed_tuned_number_takes_effect_and_is_stored(path):
    changed = {
        "design": parts.SphereDesign(radius=3),
        "population": parts.AdaptiveImportance(anchors=1),
    }
    result = run(in_two(plane), gr.get_method("auto", **changed), store=path)
    assert np.linalg.norm(result.x[1:10], axis=1) == pytest.approx(3)
    assert np.array_equal(next(gr.load(path).samples())[1], next(result.samples())[1])


def test_an_incomplete_sampler_or_a_method_for_a_value_is_refused():
    with pytest.raises(TypeError, match="Mine must define draw"):
        type("Mine", (parts.Sampler,), {"drawn": Shifted.draw})
    with pytest.raises(TypeError, match=r"Mine\.draw must be a method that takes"):
        type("Mine", (parts.Sampler,), {"draw": lambda self, count: 0})
    with pytest.raises(TypeError, match="candidates must be a value"):
        gr.get_method("gelf", learning=type("Mine", (Straddle,), {"candidates": lambda _: 9})())


def test_a_users_estimator_keeps_its_pf_beside_a_region_of_crashes():
    fixed = type("Fixed", (parts.Estimator,), {"estimate": lambda *_: parts.Step(pf=0.123)})()
    problem = in_two(lambda x1, x2: np.where(x2 > 0.8, np.nan, 2 - x1))
    method = gr.get_method("ak-esc", estimator=fixed)
    result = run(problem, method, on_error="skip", population=2000, max_calls=25)
    assert result.failed_region > 0.1 and result.pf == 0.123
