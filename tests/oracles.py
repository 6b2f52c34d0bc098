"""A reference Pf from NumPy and SciPy alone, with none of gpurel's sampling."""

import numpy as np
from scipy import special
from scipy.cluster.vq import kmeans2


def sampled_pf(problem, size=200_000):
    """Importance sampling from unit Gaussians, whose centres descend level by level to failure."""
    names = [name for name, given in problem.inputs.items() if not np.isscalar(given)]
    matrix, random = np.eye(len(names)), np.random.default_rng(0)
    for (a, b), value in problem.correlation.items():
        matrix[names.index(a), names.index(b)] = matrix[names.index(b), names.index(a)] = value

    def sample(centres, count):
        u = centres[random.integers(len(centres), size=count)] + random.normal(
            size=(count, len(names))
        )
        tails, x = special.ndtr(-u @ np.linalg.cholesky(matrix).T).T, dict(problem.inputs)
        for name, tail in zip(names, tails, strict=True):
            x[name] = getattr(x[name], "distribution", x[name]).isf(tail.clip(max=1 - 1e-16))
        ratio = 1 / np.exp(u @ centres.T - (centres**2).sum(1) / 2).mean(1)
        return u, problem.evaluate(x), ratio

    centres, level = np.zeros((1, len(names))), np.inf
    for _ in range(12):
        u, g, ratio = sample(centres, 10_000)
        settled, level = level == 0, max(np.quantile(g, 0.1), 0)
        weights = ratio * (g <= level)
        elite = u[random.choice(len(u), 4000, p=weights / weights.sum())]
        centres = kmeans2(elite, 16, minit="++", seed=random)[0]
        if settled:
            break
    _, g, ratio = sample(centres, size)
    return np.mean(ratio * (g <= 0))


def on_the_same_samples(problem, result):
    """The Pf that the true g gives on a result's own population, as the papers measure errors."""
    return sum(weights[problem.evaluate(x) <= 0].sum() for x, weights in result.samples())
