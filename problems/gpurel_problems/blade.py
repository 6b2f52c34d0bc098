"""A cooled turbine blade, as a thermoelastic solid on scikit-fem. Units are SI, and degrees C."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from gpurel import checks
from gpurel.inputs.distributions.marginals import Lognormal, Normal, Uniform
from gpurel.inputs.process import RandomProcess
from gpurel_problems.benchmark import EPAK_PAPER, Benchmark
from gpurel_problems.extras import scikit_fem
from gpurel_problems.solids import (
    Lattice,
    Solid,
    between,
    displacement_gradients,
    traction,
    von_mises,
)

STRESS_FREE, DISC = 300.0, 560.0
_DUCT_FILM, _PRESSURE_FILM, _SUCTION_FILM, _ROOT_FILM = 30.0, 50.0, 40.0, 1000.0

# The edges of the cells. The section is a polygon, so refining the mesh does not change it.
_CHORD = np.array([0, 4, 16, 19, 31, 34, 46, 60]) * 1e-3
_CAMBER = np.array([0, 2.5, 7.5, 8, 8, 7.5, 5, 0]) * 1e-3
_THICKNESS = np.array([4, 9, 13, 13, 11.5, 11, 7.5, 2]) * 1e-3
_ACROSS = np.array([-0.5, -0.25, 0.25, 0.5])  # shares of the thickness, from the pressure side
_SPAN = np.array([0, 3, 8, 18, 45, 120]) * 1e-3
_SHAPE = (len(_CHORD) - 1, len(_ACROSS) - 1, len(_SPAN) - 1)
_DUCTS = np.s_[1::2, 1]


def turbine_blade(refinement: int = 1) -> Benchmark:
    """A blade whose allowable stress decays while the gas pressures on its two sides vary.

    The variables and the limit state are the paper's. The geometry and the stress measure are ours,
    so Pf is not the paper's.

    Args:
        refinement: cuts each element of the default mesh into this many along each edge.
    """
    refinement = checks.whole("refinement", refinement)
    inputs = {
        "E": Normal(mean=220e9, std=22e9),
        "alpha": Normal(mean=1.27e-5, std=1.27e-6),
        "poisson": Lognormal(mean=0.27, std=0.0216),
        "conductivity": Lognormal(mean=11.5, std=1.38),
        "T1": Uniform(low=130, high=170),
        "T2": Uniform(low=950, high=1050),
        "F1": RandomProcess(
            mean=500e3, std=100e3, autocorrelation=partial(_correlation, 4), terms=5
        ),
        "F2": RandomProcess(
            mean=450e3, std=90e3, autocorrelation=partial(_correlation, 2), terms=8
        ),
    }
    return Benchmark(
        inputs,
        partial(_margin, refinement=refinement),
        time=np.linspace(0, 12, 121),
        vectorized=False,
        reference=4.025e-3 if refinement == 1 else None,
        source=EPAK_PAPER,
    )


@dataclass(frozen=True)
class BladeState:
    """A solution of the model, on the axes chord, thickness and span.

    Attributes:
        points: ``(nodes, 3)``.
        temperatures: ``(nodes,)``.
        displacements: ``(nodes, 3)``.
        centres: ``(cells, 3)`` the centroid of each cell that does not touch the root.
        stresses: ``(cells, 6)`` the mean stress in each of those cells.
    """

    points: ndarray
    temperatures: ndarray
    displacements: ndarray
    centres: ndarray
    stresses: ndarray


def solve_blade(
    E: float,
    alpha: float,
    poisson: float,
    conductivity: float,
    T1: float,
    T2: float,
    F1: float,
    F2: float,
    *,
    refinement: int = 1,
) -> BladeState:
    """Steady conduction, and then elasticity.

    The cooling air is at `T1` and the gas at `T2`. `F1` presses on the pressure side, and `F2` on
    the suction side.
    """
    filled = np.ones(_SHAPE, dtype=bool)
    filled[_DUCTS] = False
    lattice = Lattice(filled, refinement)
    basis = lattice.basis(_place, gauss_points=2)
    pressure_side = lattice.surface(basis, lambda i, j, k: j == 0)
    suction_side = lattice.surface(basis, lambda i, j, k: j == _SHAPE[1])
    films = [
        (lattice.surface(basis, _is_enclosed), _DUCT_FILM, T1),
        (pressure_side, _PRESSURE_FILM, T2),
        (suction_side, _SUCTION_FILM, T2),
        (lattice.surface(basis, lambda i, j, k: k == 0), _ROOT_FILM, DISC),
    ]
    temperatures = _conduct(basis, conductivity, films)

    forces = np.zeros((basis.N, 3))
    for side, pressure in ((pressure_side, F1), (suction_side, F2)):
        forces -= np.column_stack([traction(side, pressure * n) for n in side.normals])
    held = np.tile(np.isclose(basis.doflocs[2], 0)[:, None], 3)
    swelling = alpha * (np.asarray(basis.interpolate(temperatures)) - STRESS_FREE)
    solid = Solid(basis.element_dofs.T, basis.dx, displacement_gradients(basis))
    displacements, stresses = solid.solve(E, poisson, forces, held, swelling)

    # The edge of a clamp is singular. A real blade has a fillet there.
    clear = lattice.cells[:, 2] > 0
    centres = lattice.means(np.moveaxis(basis.global_coordinates(), 0, -1), basis.dx)[clear]
    means = lattice.means(stresses, basis.dx)[clear]
    return BladeState(basis.doflocs.T, temperatures, displacements, centres, means)


def allowable_stress(t: ndarray | float) -> ndarray:
    """What the material can bear at time `t`."""
    return 1.5e9 * np.exp(-0.02 * t)


def _margin(t: float, *, refinement: int, **inputs: float) -> float:
    stresses = solve_blade(**inputs, refinement=refinement).stresses
    return float(allowable_stress(t) - von_mises(stresses).max())


def _place(i: ndarray, j: ndarray, k: ndarray) -> ndarray:
    y = between(_CAMBER, i) + between(_THICKNESS, i) * between(_ACROSS, j)
    return np.array([between(_CHORD, i), y, between(_SPAN, k)])


def _is_enclosed(*centre: ndarray) -> ndarray:
    return np.all([(x > 0) & (x < count) for x, count in zip(centre, _SHAPE, strict=True)], axis=0)


def _conduct(basis: Any, conductivity: float, films: list[tuple[Any, float, float]]) -> ndarray:
    """Nodal temperatures. Each film is a surface, its coefficient and the temperature beyond it."""
    fem = scikit_fem()
    matrix = conductivity * fem.BilinearForm(lambda u, v, _: (u.grad * v.grad).sum(0)).assemble(
        basis
    )
    heat = np.zeros(basis.N)
    for surface, coefficient, ambient in films:
        film = coefficient * fem.BilinearForm(lambda u, v, _: u * v).assemble(surface)
        matrix += film
        heat += film @ np.full(basis.N, ambient)
    return fem.solve(matrix, heat)


def _correlation(length: float, a: ndarray, b: ndarray) -> ndarray:
    return np.exp(-(((a - b) / length) ** 2))
