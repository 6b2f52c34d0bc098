"""Discrete, conditional and dependent inputs, many inputs, and random fields."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from harness import case, main, report, run_all, table
from scipy import special, stats

import gpurel as gr
import gpurel_problems
from gpurel.estimation.prediction.sweep import sweep
from gpurel.sampling.samplers import PlainSampler

SMALL = ["discrete-load", "rare-load", "sea-state", "student-copula", "clayton-copula"]
STANDARD = gr.Normal(mean=0, std=1)
COPULAS = {
    "gaussian": {"rho": 0.5},
    "t": {"rho": 0.5, "df": 5},
    "clayton": {"theta": 2},
    "gumbel": {"theta": 2},
    "frank": {"theta": 5},
}


def small(seeds: range) -> None:
    report(run_all([case(name, name) for name in SMALL], seeds), total=True)


def sums(seeds: range) -> None:
    cases = [case(f"d = {d}", "lognormal-sum", "auto", {"dimension": d}) for d in (40, 100, 200)]
    report(run_all(cases, seeds))


def unequal(dimension: int, active: int) -> gpurel_problems.Benchmark:
    """A plane in normal inputs at a beta of 3. Only some have a slope, each a random one."""
    random = np.random.default_rng(dimension)
    slopes = random.permutation(random.normal(size=dimension) * (np.arange(dimension) < active))
    return gpurel_problems.Benchmark(
        {f"x{i}": STANDARD for i in range(dimension)},
        lambda **x: 3 - slopes / np.linalg.norm(slopes) @ np.array(list(x.values())),
        reference=special.ndtr(-3),
        source="",
    )


def among_idle(name: str, dimension: int) -> gpurel_problems.Benchmark:
    """A benchmark with idle inputs beside its own."""
    own = gpurel_problems.load(name)
    return gpurel_problems.Benchmark(
        own.inputs | {f"idle{i}": STANDARD for i in range(dimension - len(own.inputs))},
        lambda **x: own.limit_state(**{key: x[key] for key in own.inputs}),
        reference=own.reference,
        source="",
    )


def unlike(seeds: range) -> None:
    """Inputs that do not all count alike."""
    cases = [
        case(f"a plane in {a} of {d:,} inputs", unequal, "auto", {"dimension": d, "active": a})
        for d, a in ((100, 100), (1000, 5))
    ]
    idle = {"name": "oscillator", "dimension": 100}
    report(
        run_all([*cases, case("the oscillator among 100 inputs", among_idle, "auto", idle)], seeds)
    )


def fields(seeds: range) -> None:
    budget = {"max_calls": 200}
    report(
        run_all(
            [case(name, name, "auto", {}, budget) for name in ("field-bar", "field-plate")], seeds
        )
    )


def field_reference(problem: gr.Problem, size: int, seed: int) -> tuple[float, float]:
    """Pf and its cov with no Kriging. The response is proportional to the load, which is
    integrated out. The field's terms are sampled around their mean among failures."""
    random, shift = np.random.default_rng(seed), np.zeros(len(problem.names) - 1)
    for count in (5000, 10_000, size):
        terms = shift + random.normal(size=(count, len(shift)))
        parts = np.array_split(np.c_[terms, np.ones(count)], count // 5000)
        unit = problem.threshold - np.concatenate([problem.evaluate(part) for part in parts])
        chance = problem.inputs["P"].distribution.sf(problem.threshold / unit)
        weights = chance * np.exp(shift @ shift / 2 - terms @ shift)
        shift = weights @ terms / weights.sum() * (np.arange(len(shift)) < 12)
    return weights.mean(), weights.std() / weights.mean() / size**0.5


def references(seeds: range) -> None:
    rows = []
    for name, size in (("field-bar", 400_000), ("field-plate", 40_000)):
        pf, cov = field_reference(problem := gpurel_problems.load(name), size, seeds[0])
        lost = problem.inputs["E"].lost_variance
        rows.append([name, f"{size:,}", f"{pf:.4e}", f"{cov:.2%}", f"{lost:.1%}"])
    table(["problem", "samples", "Pf", "cov", "lost variance"], rows)


def copulas(seeds: range) -> None:
    """Each is timed on the same surrogate, of 40 calls, and on a million samples."""
    x = 2 * np.random.default_rng(seeds[0]).normal(size=(40, 2))
    timings: dict[str, Callable[[], object]] = {}
    for family, parameters in COPULAS.items():
        problem = gr.Problem(
            {"a": STANDARD, "b": STANDARD},
            lambda a, b: 5 - a - b + np.sin(a),
            copula=gr.Copula(family, ("a", "b"), **parameters),
        )
        result = gr.analyze(
            problem, data=(x, problem.evaluate(x)), max_calls=0, seed=0, progress=False
        )
        timings[family] = partial(fresh_sweep, result._artifacts)
    seconds = np.array([[timed(work) for work in timings.values()] for _ in range(7)]).min(0)
    rows = [
        [name, f"{each:.3f}", f"{each / seconds[0]:.2f}"]
        for name, each in zip(COPULAS, seconds, strict=True)
    ]
    table(["copula", "seconds", "over the Gaussian"], rows)


def fresh_sweep(artifacts: object) -> None:
    artifacts.context.cache.clear()
    sweep(artifacts.surrogate, PlainSampler(artifacts.context), 10**6)


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def round_trips(seeds: range) -> None:
    """From u to the inputs and back, within 6 standard deviations of the median."""
    expon, normal = stats.expon(scale=10), gr.Normal(mean=0, std=1)
    sample = np.random.default_rng(seeds[0]).gamma(4, size=200)
    marginals = {
        "Mixture": gr.Mixture([normal, gr.Gumbel(mean=6, std=2)], weights=[0.7, 0.3]),
        "Truncated": gr.Truncated(normal, low=-1, high=7),
        "Truncated, of a SciPy distribution": gr.Truncated(expon, high=400),
        "Empirical": gr.Empirical(sample),
        "Conditional": gpurel_problems.sea_state().inputs["p"],
    }
    stated = {
        name: ({"h": gr.Lognormal(mean=3, cov=0.5), "b": each}, None)
        for name, each in marginals.items()
    }
    for family, parameters in COPULAS.items():
        stated[f"{family} copula"] = (
            {"h": normal, "b": normal},
            gr.Copula(family, ("h", "b"), **parameters),
        )
    angle, radius = np.meshgrid(np.linspace(0, 2 * np.pi, 361), np.linspace(0, 6, 61))
    u = torch.tensor(np.c_[(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()])
    rows = []
    for name, (inputs, copula) in stated.items():
        model = gr.Problem(inputs, lambda h, b: h + b, copula=copula)._inputs
        rows.append([name, f"{(model.samples_of(model.at(u).x) - u).abs().max():.0e}"])
    table(["transform", "largest error in u"], rows)


if __name__ == "__main__":
    suites = [(small, 10), (sums, 10), (unlike, 3), (fields, 10)]
    suites += [(references, 1), (copulas, 1), (round_trips, 1)]
    main({suite.__name__: (seeds, suite) for suite, seeds in suites}, __doc__)
