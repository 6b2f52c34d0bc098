"""Device safety without a GPU, and the comparison with the CPU where there is one."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import in_two, linear, normal, run, small_posterior, solved
from pretend_gpu import counted
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import gpurel as gr
import gpurel_kernels as kernels
import gpurel_problems
from gpurel.estimation.prediction.devices import moved
from gpurel.estimation.prediction.shards import Shards
from gpurel.estimation.prediction.sweep import sweep
from gpurel.sampling.samplers import PlainSampler
from gpurel_kernels import conditioning, fusion, lookahead, screening, special, tiles, voronoi

CPU = torch.device("cpu")


def frozen_on(x):
    metric = torch.eye(2, dtype=x.dtype, device=x.device) / 2
    correlation = kernels.Stationary("matern52", metric)
    return kernels.condition(correlation, linear, x[:20], 1 + x[:20, 0].sin(), process_variance=1.0)


def screen_on(x):
    return screening.Screen.of(frozen_on(x), torch.arange(8, device=x.device), torch.float32)


def ones(x):
    return torch.ones_like(x[:, 0])


KERNELS = {
    "mean_variance": lambda x: kernels.mean_variance(frozen_on(x), x),
    "covariance": lambda x: kernels.covariance(frozen_on(x), x, x[:5]),
    "believe": lambda x: conditioning.believe(frozen_on(x), x[20:22]).coefficients,
    "leave_one_out": lambda x: conditioning.leave_one_out(frozen_on(x)),
    "bound": lambda x: screen_on(x).bound(x)[0].float(),
    "screened": lambda x: screening.screened_mean_variance(frozen_on(x), screen_on(x), x, 8)[
        0
    ].sign(),
    "indicator_covariance": lambda x: kernels.indicator_covariance(x[:, 0], x[:, 1], ones(x) / 2),
    "correlated_variance": lambda x: kernels.correlated_variance(
        frozen_on(x), x[20:], ones(x)[20:]
    ),
    "future_variance": lambda x: kernels.future_variance(ones(x), x / 9, ones(x)[:2]),
    "gelf": lambda x: kernels.gelf(frozen_on(x), x, ones(x), x[20:25], 9.0),
    "expected_gains": lambda x: lookahead.expected_gains(
        frozen_on(x), x, ones(x), x[20:25], x[:, 0], ones(x)
    ),
    "poisson_binomial": lambda x: kernels.poisson_binomial_quantile(ones(x) / 3, ones(x)[:1] / 2),
    "evolve_densities": lambda x: kernels.evolve_densities(x[:, 0] / 9, 0.5),
    "cell_sample": lambda x: voronoi.cell_sample(x[:9], 3, x.repeat(4, 1))[1].sum(),
    "special": lambda x: (
        special.tail_entropy(x, x.abs()),
        special.expected_feasibility(x, x.abs()),
    ),
}
RANDOM = {
    "failure_draws": lambda x: kernels.failure_draws(
        [frozen_on(x)], [x], ones(x), ones(x)[None], None, rank=0
    ),
    "plan_screen": lambda x: screening.plan_screen(frozen_on(x), x, 8).weights,
}


class Host(TorchDispatchMode):
    """Counts what would wait for a GPU, and answers it, since a fake tensor has no values."""

    waits = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        aten = torch.ops.aten
        if operation is aten._local_scalar_dense.default:
            self.waits += 1
            return 0
        if operation is aten.nonzero.default:
            self.waits += 1
            return args[0].new_zeros(3, args[0].ndim, dtype=torch.long)
        if (
            operation is aten.index.Tensor
            and args[1][0] is not None
            and args[1][0].dtype is torch.bool
        ):
            self.waits += 1
            return args[0][:3].clone()
        return operation(*args, **(kwargs or {}))


class Unguarded(TorchFunctionMode):
    """A few methods ask a CPU build for a CUDA guard. They see the meta device in its place."""

    NAMES = "__getitem__ __setitem__ __invert__ __int__ item contiguous copy_ new_tensor nonzero"

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if getattr(function, "__name__", "") not in self.NAMES.split():
            return function(*args, **(kwargs or {}))
        on_gpu = [t for t in tree_leaves(args) if isinstance(t, torch.Tensor) and t.is_cuda]
        gpu = on_gpu[0].fake_device if on_gpu else None
        for tensor in on_gpu:
            tensor.fake_device = torch.device("meta")
        found = function(*args, **(kwargs or {}))
        for tensor in [*on_gpu, *([found] if on_gpu and torch.is_tensor(found) else [])]:
            tensor.fake_device = gpu
        return found


def on_a_fake_gpu(kernel, count):
    lookahead._constants.cache_clear()  # they would be another fake device's
    with FakeTensorMode(), Host() as host, Unguarded():
        found = kernel(torch.empty(count, 2, dtype=torch.float64, device="cuda"))
    return found if isinstance(found, tuple) else (found,), host.waits


@pytest.mark.parametrize("name", [*KERNELS, *RANDOM])
def test_every_kernel_stays_on_the_gpu_and_no_tile_waits_for_it(name, monkeypatch):
    kernel = (KERNELS | RANDOM)[name]
    outputs, waits = on_a_fake_gpu(kernel, 48)
    assert all(output.device.type == "cuda" for output in outputs)
    monkeypatch.setattr(tiles, "_LARGEST_GPU_TILE", 512)
    assert on_a_fake_gpu(kernel, 48)[1] == waits


def test_the_fake_gpu_catches_mixed_devices():
    with pytest.raises(RuntimeError, match="device"):
        on_a_fake_gpu(lambda x: x + torch.ones(2), 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("gelf", {"on_error": "fail", "max_calls": 14}),
        ("pck", {"noisy": True, "max_calls": 12}),
        ("ak-pdemi", {"max_calls": 25}),
        ("pdem", {}),
        ("mcs", {"observations": gr.Measurement("x1", value=1, std=1)}),
        ("importance", {}),
    ],
)
def test_no_static_analysis_makes_a_tensor_without_a_device(method, options, tmp_path):
    edge = 0.5 if "on_error" in options else 99
    with torch.device("meta"):
        problem = in_two(lambda x1, x2: np.where(x2 > edge, np.nan, 1 - x1))
        result = run(problem, method, population=300, store=tmp_path / "s.db", **options)
        assert 0 < result.pf == gr.load(tmp_path / "s.db").pf < 1


def test_a_tile_is_halved_until_it_fits(monkeypatch):
    frozen, points, widths = small_posterior(), normal(9000, 2), []
    expected, across = kernels.mean_variance(frozen, points), kernels.Stationary.across

    def small_memory(self, columns, rows, *scratch):
        widths.append(len(rows))
        if len(rows) > 600:
            raise torch.cuda.OutOfMemoryError
        return across(self, columns, rows, *scratch)

    monkeypatch.setattr(kernels.Stationary, "across", small_memory)
    assert_close(kernels.mean_variance(frozen, points, tile=4000), expected)
    assert widths[:4] == [4000, 2000, 1000, 500]
    monkeypatch.setattr(kernels.Stationary, "across", lambda *_: small_memory(0, 0, points))
    with pytest.raises(MemoryError, match="smallest tiles"):
        kernels.mean_variance(frozen, points)


@pytest.mark.slow
def test_a_whole_run_asks_little_of_a_gpu():
    """Four-branch, held to the 41 calls for which the limits are stated."""
    endless = gr.get_method("auto", stopping=gr.parts.IntervalWidth(repeats=41))
    result, counts = counted(lambda: run(gpurel_problems.four_branch(), endless, max_calls=41))
    assert result.calls == 41 and 0 < counts["kernels"] <= 70_000 and 0 < counts["waits"] <= 1500


def test_the_counter_sees_waits_and_copies():
    x = torch.ones(3)
    assert counted(lambda: (x + 1).view(1, 3))[1] == {"operations": 2, "kernels": 1, "waits": 0}
    for wait in (lambda: float(x[0]), lambda: x[x > 0], x.tolist, lambda: x.new_tensor([1])):
        assert counted(wait)[1]["waits"] == 1


def test_a_gpu_is_asked_for_its_free_memory_once_a_second(monkeypatch):
    asked = []
    monkeypatch.setattr(tiles.time, "monotonic", lambda: 1e9)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: asked.append(1) or (2**30, 0))
    for name in ("memory_reserved", "memory_allocated"):
        monkeypatch.setattr(torch.cuda, name, lambda device: 0)
    assert len({tiles.tile_rows(100, torch.device("cuda")) for _ in range(9)}) == len(asked) == 1


def test_a_gpu_tile_follows_the_free_memory(monkeypatch):
    monkeypatch.setattr(tiles, "_memory_bytes", lambda device: 2**26)
    assert tiles.tile_rows(128, torch.device("cuda")) * 128 * 4 * 8 == 2**25


def test_without_a_compiler_a_fused_chain_runs_as_it_is(monkeypatch):
    def broken(*_, **__):
        return lambda *_: (_ for _ in ()).throw(RuntimeError("no working C++ compiler"))

    monkeypatch.setattr(torch, "compile", broken)
    assert fusion.fused(lambda x: 2 * x)(torch.ones(1)) == 2


def sweep_of(result, size, **options):
    artifacts = result._artifacts
    context = artifacts.context
    return sweep(artifacts.surrogate, PlainSampler(context), size, keep=900, **options)


def assert_same(a, b):
    assert (a.sampled, a.least_u) == (b.sampled, b.least_u)
    assert torch.equal(a.wrong, b.wrong) and torch.equal(a.uncertain.u, b.uncertain.u)
    assert torch.equal(a.candidates.u, b.candidates.u)


@pytest.mark.slow
def test_shards_change_no_bit_of_a_sweep():
    result = solved("oscillator", "gelf")
    alone = sweep_of(result, 1_200_001)
    assert_same(sweep_of(result, 1_200_001, shards=Shards((CPU, CPU))), alone)
    with ThreadPoolExecutor(3) as pool:
        assert_same(sweep_of(result, 1_200_001, shards=Shards((CPU,), pool)), alone)


def test_the_sweeps_of_a_region_where_the_solver_fails_are_shared_too():
    class Counting(ThreadPoolExecutor):
        spans = 0

        def submit(self, *arguments):
            self.spans += 1
            return super().submit(*arguments)

    problem = in_two(lambda x1, x2: np.where(x1 > 1, np.nan, 2 - x2))
    x = np.random.default_rng(0).normal(size=(12, 2))
    options = {"data": (x, problem.evaluate(x)), "on_error": "fail", "population": 550_000}
    with Counting(2) as pool:
        shared = gr.Study(problem, "ak-esc", seed=0, sweep_executor=pool, **options).result()
    alone = gr.Study(problem, "ak-esc", seed=0, **options).result()
    assert shared.failed_region > 0.05 and shared.to_dict() == alone.to_dict()
    assert pool.spans == 4  # two spans each, of g beside the region and of the region alone


@pytest.mark.slow
def test_skipping_certain_signs_changes_no_sum():
    class Everywhere(gr.parts.U):
        near_zero = False

    result = solved("oscillator", "ak-mcs")
    fast, exact = (sweep_of(result, 200_000, ranking=u) for u in (gr.parts.U(), Everywhere()))
    assert fast.sampled == exact.sampled and fast.least_u == pytest.approx(exact.least_u, 1e-3)
    assert_close(fast.wrong, exact.wrong, rtol=1e-2, atol=1e-14)
    assert torch.equal(fast.candidates.u[0], exact.candidates.u[0])


def test_a_surrogate_moves_whole_to_another_device():
    surrogate = solved("oscillator", "gelf")._artifacts.surrogate
    copy = moved(surrogate, torch.device("meta"))
    assert copy.predict(copy.points).std.is_meta and not surrogate.points.x.is_meta


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mcs", {"device": ["cpu", "cpu"]}, "no sweep that can be shared"),
        ("auto", {"device": ["cpu", "tpu"]}, "device must be"),
    ],
)
def test_shards_that_cannot_be_used_are_refused(method, options, message):
    with pytest.raises(ValueError, match=message):
        run(gpurel_problems.oscillator(), method, **options)


@pytest.mark.cuda
@pytest.mark.parametrize("name", KERNELS)
def test_a_gpu_agrees_with_the_cpu(name):
    x = normal(48, 2)
    assert_close(
        KERNELS[name](x.cuda()), KERNELS[name](x), check_device=False, rtol=1e-3, atol=1e-5
    )


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("name", "method"),
    [("four-branch", "auto"), ("time-math", "epak"), ("updating-linear", "auto")],
)
def test_an_analysis_on_a_gpu_agrees_with_one_on_the_cpu(name, method):
    problem = gpurel_problems.load(name)
    on = [
        run(problem, method, device=d, observations=problem.observations) for d in ("cuda", "cpu")
    ]
    assert on[0].pf == pytest.approx(on[1].pf, rel=0.15)
