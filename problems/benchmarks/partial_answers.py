"""Solvers that give less than a number: pass or fail, collapse, scatter, and a domain.

Where a row has several problems, the seeds take them in turn.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from harness import each_seed, main, table
from scipy import special, stats

import gpurel as gr
import gpurel_problems
from gpurel_problems import engineering

QUIET = {"progress": False}
SMOOTH = ["quartic-2d", "lognormal-sum", "roof-truss", "truss-23"]


class Run(NamedTuple):
    """A curve has an error and a verdict at each of several values."""

    calls: int
    converged: bool
    errors: list[float]
    held: list[bool]


def judged(answer, estimates: list, references: list[float]) -> Run:
    pairs = list(zip(estimates, references, strict=True))
    held = [each.interval.low <= true <= each.interval.high for each, true in pairs]
    return Run(answer.calls, answer.converged, [each.pf / true - 1 for each, true in pairs], held)


def report(groups: dict[str, list[Run]]) -> None:
    rows = []
    for label, runs in groups.items():
        calls, converged, errors, held = zip(*runs, strict=True)
        errors, held = np.concatenate(errors), np.concatenate(held)
        figures = f"{errors.mean():+.1%}", f"{np.median(abs(errors)):.1%}"
        counts = f"{sum(converged)}/{len(runs)}", f"{held.sum()}/{len(held)}"
        rows.append([label, f"{np.mean(calls):.0f}", *counts, *figures])
    table(["case", "mean calls", "converged", "interval held", "bias", "median error"], rows)


def suite(label: str, one: Callable[[int], Run], seeds: range) -> None:
    report({label: each_seed(one, seeds)})


def sampled_pf(inputs: dict, fails: Callable[..., np.ndarray]) -> float:
    """From 2^19 Sobol points of twice the inputs' spread, with their weights."""
    u = 2 * special.ndtri(stats.qmc.Sobol(len(inputs), seed=0).random_base2(19))
    weight = 2.0 ** len(inputs) * np.exp(-0.375 * (u**2).sum(1))
    columns = zip(inputs.items(), torch.from_numpy(u.T.copy()), strict=True)
    return float(weight @ fails(**{k: v.from_normal(z).numpy() for (k, v), z in columns})) / len(u)


def small_limit_state(seed: int) -> gr.Problem:
    """One of the open set's limit states of up to six inputs."""
    small = [build for build in engineering.LIMIT_STATES.values() if len(build().names) <= 6]
    return small[seed % len(small)]()


def pass_or_fail(seed: int) -> Run:
    known = small_limit_state(seed)
    problem = gr.Problem(
        known.inputs,
        fails=lambda **x: known.evaluate(x) <= 0,
        correlation=known.correlation or None,
        copula=known.copula,
    )
    result = gr.analyze(problem, max_calls=200, seed=seed, **QUIET)
    return judged(result, [result], [known.reference])


def signs_only(seeds: range) -> None:
    runs = each_seed(pass_or_fail, seeds)
    groups: dict[str, list[Run]] = {"2 to 4 inputs": [], "5 or 6 inputs": []}
    for seed, run in zip(seeds, runs, strict=True):
        list(groups.values())[len(small_limit_state(seed).names) > 4].append(run)
    report({label: group for label, group in groups.items() if group} | {"all": runs})


def arch_sag(modulus, rise, area, load):
    """Of a shallow two-bar arch, in metres, until it snaps through."""
    share = load / (2 * modulus * area * (rise / 2) ** 3 / 27**0.5 * 1e3)
    sag = rise * (1 - 2 / 3**0.5 * np.cos(np.arccos(-np.minimum(share, 1)) / 3))
    return np.where(share < 1, sag, np.inf)


def column_sway(strength, modulus, axial, load):
    """Of a cantilever column with second-order effects, in metres, until a hinge forms."""
    amplification = 1 / np.maximum(1 - axial / (11.5 * modulus), 1e-9)
    standing = 3.5 * load * amplification < 0.75 * strength * (1 - (axial / (8 * strength)) ** 2)
    return np.where(standing, 0.25 * load * amplification / modulus, np.inf)


# The response, its inputs but for the load, a random load, the range of a fixed one, the threshold.
COLLAPSES = [
    (
        arch_sag,
        {
            "modulus": gr.Lognormal(mean=200, cov=0.06),
            "rise": gr.Normal(mean=0.2, std=0.01),
            "area": gr.Lognormal(mean=1.5, cov=0.08),
        },
        gr.Gumbel(mean=55, cov=0.2),
        (55, 160),
        0.15,
    ),
    (
        column_sway,
        {
            "strength": gr.Lognormal(mean=380, cov=0.08),
            "modulus": gr.Lognormal(mean=205, cov=0.05),
            "axial": gr.Gumbel(mean=600, cov=0.15),
        },
        gr.Gumbel(mean=28, cov=0.2),
        (25, 75),
        0.11,
    ),
]


def collapse(seed: int) -> Run:
    response, others, load, _, threshold = COLLAPSES[seed % len(COLLAPSES)]
    inputs = {**others, "load": load}
    problem = gr.Problem(inputs, response=response, threshold=threshold, censored=(None, 0.5))
    result = gr.analyze(problem, tolerance=0.1, max_calls=200, seed=seed, **QUIET)
    return judged(result, [result], [sampled_pf(inputs, lambda **x: response(**x) >= threshold)])


def collapse_curve(seed: int) -> Run:
    """The band is judged at six loads, wherever the true Pf is over the floor."""
    response, others, _, (low, high), threshold = COLLAPSES[seed % len(COLLAPSES)]
    inputs = {**others, "load": gr.Parameter(low=low, high=high)}
    problem = gr.Problem(inputs, response=response, threshold=threshold, censored=(None, 0.5))
    curve = gr.fragility(problem, tolerance=0.1, batch=2, max_calls=200, seed=seed, **QUIET)
    true = {
        load: sampled_pf(others, lambda load=load, **x: response(load=load, **x) >= threshold)
        for load in np.linspace(low, high, 8)[1:-1].tolist()
    }
    true = {load: pf for load, pf in true.items() if pf > 1e-5}
    return judged(curve, list(map(curve.at, true)), list(true.values()))


def normal_of(seed: np.ndarray) -> np.ndarray:
    return np.array([np.random.default_rng(each).standard_normal() for each in seed])


def scatter(seed: int) -> Run:
    inputs = {"a": gr.Normal(mean=0, std=1)}
    problem = gr.Problem(inputs, lambda a, seed: 3 - a + 0.3 * normal_of(seed), stochastic=True)
    result = gr.analyze(problem, tolerance=0.2, batch=10, seed=seed, **QUIET)
    return judged(result, [result], [special.ndtr(-3 / 1.09**0.5)])


def drift(stiffness, shaking, noise):
    scatter = 0.25 + 0.2 * np.sqrt(shaking)
    return 0.018 * (shaking + 0.3 * shaking**2) / stiffness**0.7 * np.exp(scatter * noise)


def scatter_curve(seed: int) -> Run:
    """The band is judged at five intensities, against a million direct samples at each."""
    stiffness = gr.Lognormal(mean=1, cov=0.2)
    problem = gr.Problem(
        {"stiffness": stiffness, "shaking": gr.Parameter(low=0.1, high=1.6)},
        response=lambda stiffness, shaking, seed: drift(stiffness, shaking, normal_of(seed)),
        threshold=0.02,
        stochastic=True,
    )
    curve = gr.fragility(problem, floor=1e-2, batch=25, max_calls=400, seed=seed, **QUIET)
    random, levels = np.random.default_rng(0), [0.4, 0.6, 0.8, 1.1, 1.5]
    samples = stiffness.distribution.rvs(10**6, random_state=random), random.normal(size=10**6)
    true = [np.mean(drift(samples[0], level, samples[1]) >= 0.02) for level in levels]
    return judged(curve, list(map(curve.at, levels)), true)


def safe_side(known: gr.Problem) -> dict[str, tuple]:
    """Each input may go only 2.5 standard deviations to the side on which g is greater."""
    scores = torch.tensor([0, -2.5, 2.5], dtype=torch.float64)
    ends = {name: each.from_normal(scores).tolist() for name, each in known.inputs.items()}
    median, domain = {name: each[0] for name, each in ends.items()}, {}
    for name, (_, low, high) in ends.items():
        below, above = known.evaluate({**median, name: np.array([low, high])})
        if below != above:
            domain[name] = (low, None) if below > above else (None, high)
    return domain


def within_domain(bounded: bool, seed: int) -> Run:
    known = gpurel_problems.load(SMOOTH[seed % len(SMOOTH)])
    domain = safe_side(known) if bounded else {}

    def limit_state(**x: np.ndarray) -> np.ndarray:
        for name, (low, high) in domain.items():
            if (x[name] < low if high is None else x[name] > high).any():
                raise ValueError(f"{name} is outside the domain")
        return known.evaluate(x)

    result = gr.analyze(gr.Problem(known.inputs, limit_state, domain=domain), seed=seed, **QUIET)
    if len(result.failed_x):  # as a call of the audit may, without ending the study
        raise RuntimeError(result.failed_reasons[0])
    return judged(result, [result], [known.reference])


def domain(seeds: range) -> None:
    labels = {False: "no domain", True: "the safe side cut off at 2.5 deviations"}
    report({text: each_seed(partial(within_domain, key), seeds) for key, text in labels.items()})


if __name__ == "__main__":
    rows = {
        collapse: "a response that jumps to collapse, at 10%",
        collapse_curve: "its fragility curve, at 10%",
        scatter: "3 - a + 0.3 e, at 20%",
        scatter_curve: "a fragility curve with lognormal scatter that grows with the load",
    }
    suites = {one.__name__: (20, partial(suite, label, one)) for one, label in rows.items()}
    main({"signs_only": (20, signs_only)} | suites | {"domain": (20, domain)}, __doc__)
