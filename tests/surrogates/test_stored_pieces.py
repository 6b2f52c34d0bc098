"""The surrogates of several pieces that older stores hold."""

import numpy as np
import pytest
import torch
from helpers import in_pieces, normal, small_posterior

import gpurel as gr
import gpurel_kernels as kernels
from gpurel.inputs.model import InputModel
from gpurel.surrogates.frozen_gp import FrozenGP
from gpurel.surrogates.kriging.hyperparameters import Hyperparameters
from gpurel.surrogates.kriging.spec import ModelSpec
from gpurel.surrogates.kriging.trends import Factor, FactoredTrend
from gpurel.surrogates.stored_pieces import PiecewiseRecord, _bounded
from gpurel_kernels.conditioning import conditioned_on

THREE = InputModel(dict.fromkeys("abc", gr.Normal(mean=0, std=1)))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_piece_that_would_give_a_call_the_wrong_sign_gives_way(sign):
    x = 0.5 * normal(20, 3)
    spec = ModelSpec("matern52", "linear", "physical")
    plane = sign * (0.01 * x[:, 1] ** 2 - x[:, 0])
    piece = FrozenGP.of(THREE, Hyperparameters.initial(spec, 3, 1.0), THREE.locate(x), plane)
    call = THREE.locate(torch.tensor([[2.0, 0, 0]], dtype=torch.float64))
    mean, variance = piece.mean_variance(call)
    assert sign * mean < -20 * variance.sqrt()
    bounded = _bounded(piece, call, x.new_tensor([sign]), sign)
    assert sign * bounded.mean_variance(call)[0] > 1


def test_a_noisy_value_updates_the_posterior_as_the_gaussian_formula_says():
    frozen, at, probes = small_posterior(), normal(1, 2, seed=4), normal(9, 2, seed=5)
    (centre, own), (mean, variance) = (kernels.mean_variance(frozen, x) for x in (at, probes))
    gain = kernels.covariance(frozen, probes, at)[:, 0] / (own + 0.3 * frozen.process_variance)
    updated = conditioned_on(frozen, at, centre + 1, torch.tensor([0.3], dtype=torch.float64))
    torch.testing.assert_close(kernels.mean_variance(updated, probes)[0], mean + gain)
    assert (kernels.mean_variance(updated, probes)[1] <= variance).all()


def test_the_errors_of_pieces_are_those_of_the_prediction_that_they_make_together():
    pieces = in_pieces()._artifacts.surrogate
    point = pieces.inputs.locate(torch.tensor([[2.0, 0.0]], dtype=torch.float64))
    # 3.2 is the value of a piece that does not govern there.
    right, wrong = (float(pieces.errors(point, point.x.new_tensor([[g]]))) for g in (1.0, 3.2))
    assert abs(right) < 6 and wrong > 100
    assert pieces.left_out_errors().shape == (len(pieces.g), 1)


def test_a_factored_trend_holds_its_ratio_of_planes():
    z = normal(30, 2)
    terms = FactoredTrend(Factor((0.0, 0.0, 0.0), (0.1, 0.0)), z.device)(z).numpy()
    ratio = ((2 - z[:, 1]) / (1 + 0.1 * z[:, 0])).numpy()
    assert terms @ np.linalg.lstsq(terms, ratio)[0] == pytest.approx(ratio)


def test_pieces_with_a_jump_are_rebuilt_with_their_gate():
    x, probes = 1.5 * normal(80, 3), torch.tensor([[0.5, -2, 0], [0.5, 2, 0]], dtype=torch.float64)
    lower = (x[:, 1] > 0.2).long()
    model = Hyperparameters.initial(ModelSpec("matern52", "shrunk", "physical"), 3, 1.0)
    common = (model, model), in_pieces()._artifacts.surrogate.modes, x.new_ones(1), 3, 80
    record = PiecewiseRecord(*common, tuple(lower.tolist()), "jumps", model)
    surrogate = record.build(THREE, THREE.locate(x), (1 - x[:, 0] - 2 * lower)[:, None])
    assert surrogate.values(THREE.locate(probes)).tolist() == pytest.approx([0.5, -1.5], abs=0.02)
