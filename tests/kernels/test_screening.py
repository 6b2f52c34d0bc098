import pytest
import torch
from helpers import constant, linear, normal, small_posterior
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import gpurel_kernels as kernels
from gpurel_kernels.screening import Screen, plan_screen, screened_mean_variance

FAMILIES = ["gaussian", "matern32", "matern52"]


@given(
    family=st.sampled_from(FAMILIES),
    basis=st.sampled_from([constant, linear]),
    dtype=st.sampled_from([torch.float32, torch.float64]),
    length=st.sampled_from([0.5, 2, 8, 50]),
    oblique=st.booleans(),
    size=st.integers(6, 40),
    seed=st.integers(0, 99),
)
def test_the_bound_on_u_is_never_above_u(family, basis, dtype, length, oblique, size, seed):
    x, points = normal(40, 3, seed=seed), 2 * normal(3000, 3, seed=seed + 1)
    metric = torch.eye(3).double() / length
    metric = torch.cat([metric, normal(3, 2, seed=seed) / 2], 1) if oblique else metric
    y = 2 - x.sum(1) + 0.2 * x[:, 0].sin()
    correlation = kernels.Stationary(family, metric)
    frozen = kernels.condition(correlation, basis, x, y, process_variance=length**2)
    mean, variance = kernels.mean_variance(frozen, points)
    rough, least = Screen.of(frozen, torch.arange(size), dtype).bound(points)
    assert (least <= mean.square() / variance * (1 + 1e-4) + 1e-4).all()
    assert (rough.sign() == mean.sign())[least > 0].all()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_screening_skips_many_points_and_is_exact_in_doubt(dtype):
    frozen, points = small_posterior(count=60), normal(9001, 2, seed=1)
    mean, variance = kernels.mean_variance(frozen, points)
    screen = Screen.of(frozen, torch.arange(30), dtype)
    rough, bound = screened_mean_variance(frozen, screen, points, cut=8)
    doubtful = mean.square() < 64 * variance
    assert_close(rough[doubtful], mean[doubtful], atol=1e-9, rtol=0)
    assert_close(bound[doubtful], variance[doubtful], atol=1e-13, rtol=1e-6)
    assert (rough.square() >= 64 * bound)[~doubtful].all()
    assert ((rough - mean).abs() > 1e-7).double().mean() > 0.2


def test_no_screen_is_planned_where_none_would_save_time():
    frozen, points = small_posterior(count=120), 0.5 * normal(500, 2, seed=1)
    assert plan_screen(frozen, points - torch.tensor([1.0, 0]), cut=8) is not None
    assert plan_screen(frozen, points, cut=1e6) is None
    assert plan_screen(small_posterior("matern12", count=120), points, cut=8) is None


def test_float32_is_left_alone_when_torch_may_multiply_in_fewer_bits(monkeypatch):
    frozen, points = small_posterior(count=120), 0.5 * normal(500, 2) - torch.tensor([1.0, 0])
    assert plan_screen(frozen, points, cut=2).anchors.dtype == torch.float32
    monkeypatch.setattr(torch, "get_float32_matmul_precision", lambda: "high")
    assert plan_screen(frozen, points, cut=2).anchors.dtype == torch.float64
