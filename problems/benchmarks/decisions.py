"""Fragility curves, quantiles, design to a target, and sensitivities. No reference uses Kriging."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import each_seed, main, table
from scipy import special

import gpurel as gr
import gpurel_problems
from gpurel_problems import design, effects

QUIET = {"progress": False}
CURVES = {"truss-23": design.truss_over_load, "oscillator": design.oscillator_over_force}
DESIGNS = {"column": design.column_design, "three constraints": design.three_constraints}


def fixed(problem: gr.Problem, values: dict[str, float], mode: int | None = None) -> gr.Problem:
    """The problem with numbers for its parameters, and only one mode if that is given."""

    def limit_state(**inputs: np.ndarray) -> np.ndarray:
        g = problem.evaluate(inputs)
        return g if mode is None else g[:, mode]

    return gr.Problem(problem.inputs | values, limit_state)


def true_pf(problem: gr.Problem, tolerance: float = 0.003) -> float:
    return gr.analyze(problem, "importance", tolerance=tolerance, seed=0, **QUIET).pf


def one_analysis(name: str, seed: int) -> int:
    return gr.analyze(gpurel_problems.load(name), seed=seed, **QUIET).calls


def one_curve(
    build: Callable[[], gr.Problem], options: dict[str, Any], values: Any, seed: int
) -> Any:
    curve = gr.fragility(build(), seed=seed, **options, **QUIET)
    return curve.calls, curve.converged, [(pf, *interval) for pf, interval in map(curve.at, values)]


def fragility(seeds: range) -> None:
    rows = []
    for name, build in CURVES.items():
        ((parameter, own),) = (problem := build())._inputs.parameters.items()
        values = np.linspace(own.low, own.high, 22)[1:-1]  # none is a node
        truth = np.array([true_pf(fixed(problem, {parameter: value})) for value in values])
        counted = (truth >= 1e-5) & (truth <= 0.5)
        calls, converged, found = zip(
            *each_seed(partial(one_curve, build, {}, values[counted]), seeds), strict=True
        )
        (pf, low, high), truth = np.moveaxis(found, -1, 0), truth[counted]
        single = np.mean(each_seed(partial(one_analysis, name), seeds))
        held = ((low <= truth) & (truth <= high)).mean()
        rows.append(
            [
                f"{name}, over {parameter}",
                f"{truth.min():.1e} to {truth.max():.2f}",
                f"{np.mean(calls):.1f}",
                f"{np.mean(calls) / single:.2f}",
                f"{held:.1%} of {pf.size}",
                f"{abs(pf / truth - 1).max():.1%}",
                f"{sum(converged)}/{len(seeds)}",
            ]
        )
    table(
        ["curve", "Pf", "mean calls", "over one analysis", "band held", "worst error", "converged"],
        rows,
    )


def frame(seeds: range) -> None:
    problem, values, size = design.frame_over_shaking(), [3.6, 4.0, 4.4, 4.8], 4000
    work = partial(one_curve, design.frame_over_shaking, {"floor": 1e-3, "tolerance": 0.1}, values)
    calls, converged, found = zip(*each_seed(work, seeds), strict=True)
    print(f"Mean calls {np.mean(calls):.1f}, and {sum(converged)}/{len(seeds)} converged.\n")
    rows = []
    for value, (pf, low, high) in zip(values, np.moveaxis(found, 0, -1), strict=True):
        sampled = gr.analyze(
            fixed(problem, {"peak": value}), "mcs", population=size, seed=0, **QUIET
        )
        meet = (low <= sampled.interval.high) & (sampled.interval.low <= high)
        cells = (
            f"{pf.min():.4f} to {pf.max():.4f}",
            "{:.4f} [{:.4f}, {:.4f}]".format(sampled.pf, *sampled.interval),
        )
        rows.append([f"{value}", *cells, f"{meet.sum()}/{len(seeds)}"])
    table(["peak, m/s^2", "Pf of the curves", f"Pf of {size:,} samples", "intervals overlap"], rows)


def true_quantile(problem: gr.Problem, exceedance: float) -> float:
    """Of -g, by importance sampling around a design point that a secant search has brought near."""

    def lowered(level: float) -> gr.Problem:
        return gr.Problem(problem.inputs, lambda **x: problem.evaluate(x) + level)

    spread = float(problem.evaluate(problem.sample(1000, seed=0)).std())
    levels, wanted = [0.0, 0.3 * spread], -special.ndtri(exceedance)
    betas = [-special.ndtri(true_pf(lowered(level), 0.02)) for level in levels]
    slope = 1.0
    for tolerance in (0.02, 0.02, 0.01, 0.002):
        if abs(betas[-1] - betas[-2]) > 0.05:
            slope = (levels[-1] - levels[-2]) / (betas[-1] - betas[-2])
        levels.append(levels[-1] + (wanted - betas[-1]) * slope)
        betas.append(-special.ndtri(true_pf(lowered(levels[-1]), tolerance)))
    return levels[-1] + (wanted - betas[-1]) * slope


def one_quantile(name: str, exceedance: float, seed: int) -> tuple[float, ...]:
    found = gr.quantile(gpurel_problems.load(name), exceedance, seed=seed, **QUIET)
    return found.calls, found.converged, *found.interval


def quantiles(seeds: range) -> None:
    rows = []
    for name in ("oscillator", "roof-truss", "truss-23"):
        single = np.mean(each_seed(partial(one_analysis, name), seeds))
        for exceedance in (1e-2, 1e-5):
            truth = true_quantile(gpurel_problems.load(name), exceedance)
            calls, converged, low, high = np.array(
                each_seed(partial(one_quantile, name, exceedance), seeds)
            ).T
            counts = [
                f"{n.sum():.0f}/{len(seeds)}" for n in ((low <= truth) & (truth <= high), converged)
            ]
            rows.append(
                [
                    name,
                    f"{exceedance:g}",
                    f"{calls.mean():.1f}",
                    f"{calls.mean() / single:.2f}",
                    *counts,
                ]
            )
    table(
        ["problem", "exceedance", "mean calls", "over one analysis", "interval held", "converged"],
        rows,
    )


def one_design(name: str, seed: int) -> tuple[float, ...]:
    problem, cost, options, optimum = DESIGNS[name]()
    best = gr.optimize(problem, cost, seed=seed, **options, **QUIET)
    modes = [0, 1] if problem.system else [None]  # the third is beyond a beta of 9
    pf = max(true_pf(fixed(problem, best.parameters, mode)) for mode in modes)
    above = special.ndtri(best.target_pf) - special.ndtri(pf)
    return best.calls, best.converged, best.cost / cost(**optimum) - 1, above


def designs(seeds: range) -> None:
    rows = []
    for name in DESIGNS:
        calls, converged, cost, beta = np.array(each_seed(partial(one_design, name), seeds)).T
        spans = f"{cost.min():+.2%} to {cost.max():+.2%}", f"{beta.min():+.3f} to {beta.max():+.3f}"
        rows.append(
            [
                name,
                f"{calls.mean():.1f}",
                f"{calls.max():.0f}",
                *spans,
                f"{converged.sum():.0f}/{len(seeds)}",
            ]
        )
    table(
        [
            "problem",
            "mean calls",
            "most calls",
            "error of the cost",
            "true beta less the target",
            "converged",
        ],
        rows,
    )


def one_sensitivity(name: str, seed: int) -> np.ndarray:
    found = gr.analyze(effects.known_sensitivities(name)[0], seed=seed, **QUIET).sensitivity()
    return np.array([each[:4] for each in found.values()])


def sensitivities(seeds: range) -> None:
    rows = []
    for name in effects.NAMES:
        problem, truth = effects.known_sensitivities(name)
        value, low, high = np.moveaxis(each_seed(partial(one_sensitivity, name), seeds), -1, 0)
        units = np.array([[each.std, each.std, 1, 1] for each in problem.inputs.values()])
        errors = (abs(value - truth) * units).max((0, 1)) / abs(truth * units).max(0)
        held = ((low <= truth) & (truth <= high)).mean()
        rows.append([name, *(f"{error:.1%}" for error in errors), f"{held:.0%} of {value.size}"])
    table(["problem", "by the mean", "by the std", "first order", "total", "intervals held"], rows)


if __name__ == "__main__":
    suites = [(fragility, 10), (frame, 10), (quantiles, 10), (designs, 10), (sensitivities, 10)]
    main({suite.__name__: (seeds, suite) for suite, seeds in suites}, __doc__)
