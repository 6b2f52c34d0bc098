"""A gas pipeline with a corroded groove, as a solid on scikit-fem. Units are mm and MPa."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from gpurel import checks
from gpurel.inputs.distributions.marginals import Lognormal, Uniform
from gpurel_problems.benchmark import GELF_PAPER, Benchmark
from gpurel_problems.solids import (
    Lattice,
    Solid,
    between,
    displacement_gradients,
    traction,
    von_mises,
)

RADIUS = 610.0  # of the outer face
_LENGTH, _WIDTH, _POISSON, _ULTIMATE = 200.0, 6.7, 0.3, 612.0

# The edges of the cells, which are small at the groove's corners. The model is a quarter of the
# pipe, cut along and across the middle of the groove.
_LIGAMENT = np.array([1, 0.3, 0])  # below the groove's floor, as shares of the wall that is left
_FLANK = np.array([0.25, 1])  # above the floor, as shares of the depth
_AROUND = np.array([0, 1.5, _WIDTH / 2, 6, 20, 80, 350, math.pi * RADIUS])
_ALONG = np.array([0, 25, 80, _LENGTH / 2, 125, 300, 1200])
_SHAPE = (len(_LIGAMENT) + len(_FLANK) - 1, len(_AROUND) - 1, len(_ALONG) - 1)
_GROOVE = np.s_[2:, :2, :3]


def corroded_pipeline(refinement: int = 1) -> Benchmark:
    """A pipe that bursts when the wall under a groove reaches its ultimate stress.

    The variables and the sizes are the paper's. The groove's shape and the stress measure are ours,
    so Pf is not the paper's.

    Args:
        refinement: cuts each element of the default mesh into this many along each edge.
    """
    refinement = checks.whole("refinement", refinement)
    inputs = {
        "pressure": _uniform(mean=4.5, cov=0.2128),
        "thickness": Lognormal(mean=14.3, cov=0.05),
        "modulus": Lognormal(mean=2e5, cov=0.05),
        "depth": _uniform(mean=5.5, cov=0.3714),
    }
    return Benchmark(
        inputs,
        response=partial(ligament_stress, refinement=refinement),
        threshold=_ULTIMATE,
        vectorized=False,
        reference=4.329e-3 if refinement == 1 else None,
        source=GELF_PAPER,
    )


def ligament_stress(
    pressure: float, thickness: float, modulus: float, depth: float, *, refinement: int = 1
) -> float:
    """The von Mises equivalent of the mean stress in the wall under the middle of the groove."""
    radii, stresses = wall_stresses(pressure, thickness, modulus, depth, refinement=refinement)
    return float(von_mises(np.average(stresses, axis=0, weights=np.diff(radii**2))))


def wall_stresses(
    pressure: float, thickness: float, modulus: float, depth: float, *, refinement: int = 1
) -> tuple[ndarray, ndarray]:
    """Solve the model. A `depth` of zero is an intact pipe.

    Returns:
        The ``(k + 1,)`` radii that bound the k layers of cells under the middle of the groove, and
        the ``(k, 6)`` mean stress in each, on the radial, hoop and axial axes.
    """
    if not 0 <= depth < thickness:
        raise ValueError(f"a groove {depth:g} mm deep does not fit a wall of {thickness:g} mm")
    filled = np.ones(_SHAPE, dtype=bool)
    filled[_GROOVE] = depth == 0
    bore, floor = RADIUS - thickness, RADIUS - (depth or thickness / 2)
    # Measured from the axis, thin layers would lose the digits that scikit-fem's mapping needs.
    heights = np.r_[(bore - floor) * _LIGAMENT, (RADIUS - floor) * _FLANK]

    def place(i: ndarray, j: ndarray, k: ndarray) -> ndarray:
        return np.array([between(heights, i), between(_AROUND, j), between(_ALONG, k)])

    lattice = Lattice(filled, refinement)
    # Reduced integration keeps the long, thin elements far from the groove from locking.
    basis = lattice.basis(place, gauss_points=2)
    solid = _cylindrical(basis, floor)

    inside = lattice.surface(basis, lambda i, j, k: i == 0)
    end = lattice.surface(basis, lambda i, j, k: k == _SHAPE[2])
    pull = pressure * bore**2 / (RADIUS**2 - bore**2)  # of the closed ends
    forces = np.zeros((basis.N, 3))
    forces[:, 0] = traction(inside, pressure * bore / RADIUS)
    forces[:, 2] = traction(end, pull * (floor + end.global_coordinates()[0]) / RADIUS)

    height, arc, axial = basis.doflocs
    held = np.zeros((basis.N, 3), dtype=bool)
    held[:, 1] = np.isclose(arc, 0) | np.isclose(arc, _AROUND[-1])
    held[:, 2] = np.isclose(axial, 0)
    # One far node stops the pipe from drifting sideways, and leaves it free to swell.
    held[np.argmin(abs(arc - _AROUND[-2]) + height - axial), 1] = True

    _, stresses = solid.solve(modulus, _POISSON, forces, held)
    under = ~lattice.cells[:, 1:].any(1)
    return floor + heights[: under.sum() + 1], lattice.means(stresses, solid.volumes)[under]


def _cylindrical(basis: Any, floor: float) -> Solid:
    """The solid on the coordinates radius less `floor`, arc on the outer face, and axial distance.

    They make the wall an exact cylinder on any mesh.
    """
    r = floor + np.asarray(basis.global_coordinates())[0]
    turning = np.stack([np.asarray(shape) / r for (shape,) in basis.basis], axis=-1)
    gradients = displacement_gradients(basis)
    gradients[:, :, :, 1] *= (RADIUS / r)[:, :, None, None, None]
    gradients[:, :, 1, 1, :, 0] += turning
    gradients[:, :, 0, 1, :, 1] -= turning
    return Solid(basis.element_dofs.T, basis.dx * r / RADIUS, gradients)


def _uniform(mean: float, cov: float) -> Uniform:
    reach = math.sqrt(3) * cov * mean
    return Uniform(low=mean - reach, high=mean + reach)
