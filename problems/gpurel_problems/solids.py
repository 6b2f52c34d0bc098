"""Linear elasticity on 20-node bricks, for the models built on scikit-fem.

Stresses and strains are ordered 11, 22, 33, 23, 13, 12. The displacement of node i along axis a is
unknown number 3 i + a.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from gpurel_problems.extras import scikit_fem

_AXES = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))


class Lattice:
    """A mesh of unit cubes, the cells, each cut into ``refinement ** 3`` elements.

    A model bends it into shape. Stresses are averaged over cells, which stay the same as the mesh
    is refined, so they converge even beside a sharp corner.

    Args:
        filled: three-dimensional, and true where a cell has material.

    Attributes:
        cells: ``(cells, 3)`` the indices of those cells.
    """

    def __init__(self, filled: ndarray, refinement: int) -> None:
        ticks = [np.arange(count * refinement + 1) / refinement for count in filled.shape]
        block = scikit_fem().MeshHex.init_tensor(*ticks)
        cells = block.p[:, block.t].mean(1).astype(int)
        kept = np.flatnonzero(filled[tuple(cells)])
        self.mesh = block.restrict(kept)
        self.cells = np.argwhere(filled)
        numbers = filled.cumsum().reshape(filled.shape) - 1
        self._cell_of_element = numbers[tuple(cells[:, kept])]

    def basis(self, place: Callable[..., ndarray], gauss_points: int) -> Any:
        """The scalar basis once `place` has moved the vertices, from their three coordinates."""
        fem = scikit_fem()
        mesh = fem.MeshHex(place(*self.mesh.p), self.mesh.t)
        return fem.Basis(mesh, fem.ElementHexS2(), intorder=2 * gauss_points - 1)

    def surface(self, basis: Any, test: Callable[..., ndarray]) -> Any:
        """`basis` on the boundary facets whose centres pass `test`, in lattice coordinates."""
        facets = self.mesh.facets_satisfying(lambda x: test(*x), boundaries_only=True)
        return basis.boundary(facets, intorder=5)

    def means(self, values: ndarray, volumes: ndarray) -> ndarray:
        """``(cells, k)`` means of ``(elements, points, k)`` values at the Gauss points."""
        member = np.arange(len(self.cells))[:, None] == self._cell_of_element
        totals = member @ np.einsum("eqk,eq->ek", values, volumes)
        return totals / (member @ volumes.sum(1))[:, None]


@dataclass(frozen=True)
class Solid:
    """An elastic body.

    Attributes:
        nodes: ``(elements, 20)``.
        volumes: ``(elements, points)`` the volume that each Gauss point stands for.
        gradients: ``(elements, points, 3, 3, 20, 3)`` the displacement gradient at each Gauss point
            when each node moves by one along each axis.
    """

    nodes: ndarray
    volumes: ndarray
    gradients: ndarray

    def solve(
        self,
        modulus: float,
        poisson: float,
        forces: ndarray,
        held: ndarray,
        swelling: ndarray | float = 0.0,
    ) -> tuple[ndarray, ndarray]:
        """``(nodes, 3)`` displacements and ``(elements, points, 6)`` stresses.

        Args:
            forces: ``(nodes, 3)``.
            held: ``(nodes, 3)``, true where a displacement is zero.
            swelling: ``(elements, points)`` thermal strain.
        """
        count, g = len(self.nodes), self.gradients
        unknowns = (3 * self.nodes[:, :, None] + np.arange(3)).reshape(count, -1)
        rows = [g[:, :, i, j] + g[:, :, j, i] if i != j else g[:, :, i, i] for i, j in _AXES]
        strains = np.stack(rows, axis=2).reshape(*self.volumes.shape, 6, -1)
        hooke = _hooke(modulus, poisson)
        stresses = hooke @ strains
        thermal = np.multiply.outer(swelling + np.zeros_like(self.volumes), hooke[:3].sum(0))

        # One batched product: a BilinearForm would make 3,600 Python calls, one for each entry.
        work = (strains * self.volumes[:, :, None, None]).reshape(count, -1, unknowns.shape[1])
        blocks = work.swapaxes(1, 2) @ stresses.reshape(work.shape)
        places = [a.ravel() for a in np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])]
        stiffness = sparse.csr_matrix((blocks.ravel(), places))
        push = thermal.reshape(count, 1, -1) @ work
        load = forces.ravel() + np.bincount(unknowns.ravel(), push.ravel())

        fem = scikit_fem()
        u = fem.solve(*fem.condense(stiffness, load, D=np.flatnonzero(held)), solver=_solve_banded)
        return u.reshape(-1, 3), np.einsum("eqkd,ed->eqk", stresses, u[unknowns]) - thermal


def between(edges: ndarray, index: ndarray) -> ndarray:
    """`edges` at lattice coordinates, which may be fractions."""
    return np.interp(index, np.arange(len(edges)), edges)


def displacement_gradients(basis: Any) -> ndarray:
    """`Solid.gradients` in Cartesian coordinates, from a scalar basis."""
    slopes = np.array([function.grad for (function,) in basis.basis])
    return np.einsum("ia,njeq->eqijna", np.eye(3), slopes, order="C")


def traction(surface: Any, intensity: ndarray | float) -> ndarray:
    """``(nodes,)`` nodal forces of a load per area, given at the Gauss points of a surface."""
    return scikit_fem().LinearForm(lambda v, _: intensity * v).assemble(surface)


def von_mises(stress: ndarray) -> ndarray:
    """The equivalent stress of ``(..., 6)`` stresses."""
    normal, shear = stress[..., :3], stress[..., 3:]
    return np.sqrt(((normal - np.roll(normal, 1, -1)) ** 2 / 2 + 3 * shear**2).sum(-1))


def _hooke(modulus: float, poisson: float) -> ndarray:
    if modulus <= 0 or not -1 < poisson < 0.5:
        raise ValueError(
            f"no material has a modulus of {modulus:g} and a Poisson's ratio of {poisson:g}"
        )
    shear = modulus / (2 * (1 + poisson))
    matrix = shear * np.diag([2.0, 2, 2, 1, 1, 1])
    matrix[:3, :3] += 2 * shear * poisson / (1 - 2 * poisson)
    return matrix


def _solve_banded(matrix: Any, load: ndarray) -> ndarray:
    """By Cholesky, which is faster on these meshes than SciPy's sparse LU."""
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    lower = sparse.tril(matrix[order][:, order])
    offsets = lower.row - lower.col
    band = np.zeros((offsets.max() + 1, len(load)), order="F")
    band[offsets, lower.col] = lower.data
    return solveh_banded(band, load[order], overwrite_ab=True, lower=True)[np.argsort(order)]
