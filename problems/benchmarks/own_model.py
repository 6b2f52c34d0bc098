"""A researcher's own BoTorch model as the surrogate: agreement, speed, and a published method."""

import time

import gpytorch
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.kernels import MaternKernel, RQKernel, ScaleKernel
from harness import apart, case, main, peak_memory, report, run_all, table
from static import on_the_same_population

import gpurel as gr
from gpurel.estimation.prediction.sweep import sweep
from gpurel.sampling.samplers import Sampler

INPUTS, CALLS, SAMPLES = 6, 100, 1_000_000
KERNELS = {
    "the stock RBF": lambda: None,
    "a scaled Matern 5/2": lambda: ScaleKernel(MaternKernel(ard_num_dims=INPUTS)),
    "a rational quadratic": lambda: ScaleKernel(RQKernel(ard_num_dims=INPUTS)),
}


def _fitted(kernel: str, seed: int) -> tuple:
    """The artifacts of a run that has 100 calls of a smooth g, and the model behind them."""
    models = []

    def fit(mll):
        models.append(fit_gpytorch_mll(mll).model)

    def g(**u):
        u = torch.stack([torch.tensor(each) for each in u.values()], -1)
        return 3 - u.sum(-1) / INPUTS**0.5 + 0.2 * u[:, 0] * u[:, 1].sin()

    builder = gr.BoTorchSurrogate(
        lambda x, y: SingleTaskGP(x, y, covar_module=KERNELS[kernel]()), fit
    )
    problem = gr.Problem({f"u{i}": gr.Normal(mean=0, std=1) for i in range(INPUTS)}, g)
    design, stopping = gr.parts.LatinDesign(size=40), gr.parts.CallCount(calls=CALLS)
    method = gr.get_method("ak-mcs", surrogate=builder, design=design, stopping=stopping)
    result = gr.analyze(problem, method, population=50_000, batch=10, seed=seed, progress=False)
    return result, models[-1]


def _seconds(work) -> float:
    def once():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(3))


@torch.no_grad()
def _botorch_seconds(model: SingleTaskGP) -> float:
    """For a million means and variances, by the fastest of its ways of batching them."""

    def predict(z, rows, joint, fast):
        with gpytorch.settings.fast_pred_var(fast):
            for part in z.split(rows):
                posterior = model.posterior(part if joint else part[:, None])
                _ = posterior.mean, posterior.variance

    z = torch.randn(SAMPLES, INPUTS, dtype=torch.float64)
    ways = [
        (rows, joint, fast)
        for rows, joint in [(256, True), (1024, True), (4096, True), (512, False)]
        for fast in (False, True)
    ]
    best = min(ways, key=lambda way: _seconds(lambda: predict(z[:8192], *way)))
    return _seconds(lambda: predict(z, *best))


def _sweep(result: gr.Result, samples: int) -> None:
    sweep(result._artifacts.surrogate, Sampler(result._artifacts.context), samples)


def speed(seeds: range) -> None:
    rows = []
    for kernel in KERNELS:
        result, model = _fitted(kernel, seeds[0])
        at = torch.randn(200, INPUTS, dtype=torch.float64)
        with torch.no_grad(), gpytorch.settings.fast_computations(False, False, False):
            ours, theirs = (each.posterior(at).distribution for each in (result.surrogate, model))
        gaps = [
            float(
                (getattr(ours, part) - getattr(theirs, part)).abs().max()
                / getattr(theirs, part).abs().max()
            )
            for part in ("mean", "covariance_matrix")
        ]
        own, other = _seconds(lambda r=result: _sweep(r, SAMPLES)), _botorch_seconds(model)
        rows.append(
            [
                kernel,
                *(f"{gap:.0e}" for gap in gaps),
                f"{own:.2f}",
                f"{other:.2f}",
                f"{other / own:.1f}",
            ]
        )
    gaps = ["difference in the mean", "in the covariance"]
    table(["kernel", *gaps, "sweep, s", "BoTorch, s", "ratio"], rows)


def memory(seeds: range) -> None:
    print("| samples | peak memory, GB |\n| --- | --- |", flush=True)
    for samples in (SAMPLES, 30 * SAMPLES):
        apart(_memory, (samples, seeds[0]))


def _memory(job: tuple[int, int]) -> None:
    _sweep(_fitted("the stock RBF", job[1])[0], job[0])
    print(f"| {job[0]:,} | {peak_memory():.2f} |", flush=True)


def gelf(seeds: range) -> None:
    """The three analytic examples of Zhang, Song and Shafieezadeh."""
    stock = gr.get_method("gelf", surrogate=gr.BoTorchSurrogate(SingleTaskGP))
    cases = [
        case(f"{name}, {label}", name, method, truth=on_the_same_population)
        for name in ("quartic-2d", "oscillator", "lognormal-sum")
        for label, method in (("gelf", "gelf"), ("on a SingleTaskGP", stock))
    ]
    report(run_all(cases, seeds))


if __name__ == "__main__":
    suites = [(speed, 1), (memory, 1), (gelf, 10)]
    main({suite.__name__: (seeds, suite) for suite, seeds in suites}, __doc__)
