import numpy as np
import pytest
import torch
from helpers import normal
from hypothesis import given
from hypothesis import strategies as st
from scipy import spatial, special, stats

from gpurel.sampling.point_set import PointSet
from gpurel_kernels import evolve_densities
from gpurel_kernels.evolution import advect
from gpurel_kernels.special import tail_entropy


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def on_the_whole_grid(response, steps, half):
    """The textbook scheme, with a ratio of slopes and no window."""
    mass = np.zeros(2 * half + 1)
    mass[half] = 1
    for leg in (1, -2, 2):
        courant, mass = abs(response) / steps, mass[:: np.sign(leg * response).astype(int)]
        for _ in range(abs(leg) * steps):
            ahead, behind = np.roll(mass, -1) - mass, mass - np.roll(mass, 1)
            with np.errstate(all="ignore"):
                ratio = np.nan_to_num(behind / ahead).clip(-9, 9)
            limiter = np.maximum(0, np.maximum(np.minimum(2 * ratio, 1), np.minimum(ratio, 2)))
            flux = courant * (mass + 0.5 * (1 - courant) * limiter * ahead)
            mass = mass - flux + np.roll(flux, 1)
        mass = mass[:: np.sign(leg * response).astype(int)]
    return mass


@pytest.mark.parametrize("response", [0.3, -17.2, 44.9])
def test_the_moving_window_gives_what_the_whole_grid_gives(response):
    cells, mass = evolve_densities(tensor([response]), 45)
    whole = on_the_whole_grid(response, 50, 90)
    assert mass[0].numpy() == pytest.approx(whole[cells[0] + 90], abs=1e-10)


@given(st.lists(st.floats(-60, 60), min_size=1, max_size=5))
def test_mass_is_kept_and_never_negative(responses):
    cells, mass = evolve_densities(tensor(responses), 60)
    assert (mass.sum(1) - 1).abs().max() < 1e-10 and mass.min() >= 0
    assert (cells * mass).sum(1).numpy() == pytest.approx(responses, abs=0.5)


@given(st.integers(0, 999), st.floats(0, 1))
def test_total_variation_never_grows(seed, courant):
    mass = torch.nn.functional.pad(normal(12, 1, seed=seed).abs(), (0, 0, 2, 8))
    before = mass.diff(dim=0).abs().sum()
    assert advect(mass, tensor([courant]), 5).diff(dim=0).abs().sum() <= before + 1e-12


def test_the_density_converges_to_a_normal_one_as_the_grid_is_refined():
    y, errors = np.linspace(-5, 5, 1001), []
    for cells_per_unit in (4, 8, 16, 32):
        cells, mass = evolve_densities(tensor(y * cells_per_unit), 5 * cells_per_unit)
        weights = mass.numpy() * (stats.norm.pdf(y) * 0.01)[:, None]
        found = np.bincount(cells.flatten() + 200, weights.ravel(), 401)
        exact = np.diff(stats.norm.cdf((np.arange(402) - 200.5) / cells_per_unit))
        errors.append(abs(found - exact).sum())
    assert all(np.divide(errors[:-1], errors[1:]) > 1.5) and errors[-1] < 0.025


@pytest.mark.parametrize("dimension", [1, 2, 6, 20])
def test_a_far_cell_is_as_exact_as_a_half_space(dimension):
    axis = torch.nn.functional.normalize(normal(1, dimension))
    found = PointSet.of(tensor([[0.0], [4.4], [6.0]]) * axis).probability
    assert found[2] == pytest.approx(special.ndtr(-5.2), rel=0.02)
    assert found[1] == pytest.approx(special.ndtr(-2.2) - special.ndtr(-5.2), rel=0.02)


def test_the_cells_of_a_lattice_are_boxes_down_to_a_billionth():
    ticks = np.array([-1.0, 0.5, 2.5, 3.4, 3.9])
    sides = -np.diff(special.ndtr(-np.r_[-np.inf, (ticks[1:] + ticks[:-1]) / 2, np.inf]))
    points = torch.cartesian_prod(*[tensor(ticks)] * 3)
    exact = np.einsum("i,j,k->ijk", sides, sides, sides).ravel()
    errors = abs(PointSet.of(points).probability.numpy() / exact - 1)[exact > 1e-9]
    assert (exact[exact > 1e-9] < 1e-7).any() and np.median(errors) < 0.02 and errors.max() < 0.15


def test_joining_points_gives_the_cells_that_counting_does():
    points = PointSet.of(normal(60, 2))
    for seed in range(1, 5):
        points = points.joined(tensor([2.0, 1.0]) + 0.6 * normal(6, 2, seed=seed))
    u = 1.6 * special.ndtri(stats.qmc.Sobol(2, seed=0).random_base2(19))
    weight = special.softmax(-0.5 * (1 - 1 / 1.6**2) * (u**2).sum(1))
    counted = np.bincount(spatial.KDTree(points.u).query(u)[1], weight)
    assert points.probability.numpy() == pytest.approx(counted, rel=0.08)


def test_rearranging_lowers_the_discrepancy_and_is_equation_a5():
    first = PointSet.of(normal(80, 3))
    u, p = first.u.numpy(), first.probability.numpy()
    middle = np.einsum("j,ljk->lk", p, u[None] < u[:, None]) + p[:, None] / 2
    assert first.rearranged().numpy() == pytest.approx(special.ndtri(middle))
    worst = max(abs(special.ndtr(u) - (middle + side * p[:, None] / 2)).max() for side in (-1, 1))
    assert first.discrepancy == pytest.approx(worst)
    assert PointSet.of(first.rearranged()).discrepancy < 0.7 * first.discrepancy


@given(st.floats(-3, 3), st.floats(0.05, 4))
def test_pie_is_the_entropy_integral(mean, std):
    g = stats.norm(mean, std)
    grid = np.linspace(min(mean - 9 * std, std), min(mean + 9 * std, std), 20_001)
    integral = np.trapezoid(g.pdf(grid) * g.logpdf(grid), grid)
    assert tail_entropy(tensor(mean), tensor(std)) == pytest.approx(abs(integral), abs=1e-6)
