"""Structures whose stiffness is a random field. Their references sample the models themselves."""

from functools import cache
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse

from gpurel.inputs.distributions.marginals import Gumbel, Lognormal
from gpurel.inputs.field import RandomField
from gpurel_problems.benchmark import OURS, Benchmark
from gpurel_problems.extras import scikit_fem

_BAR_ELEMENTS, _BAR_LENGTH, _BAR_AREA = 400, 10.0, 1e-2
_COLUMNS, _ROWS, _LENGTH, _HEIGHT, _THICKNESS = 32, 16, 2.0, 1.0, 0.1


def field_bar(
    cov: float = 0.25, correlation_length: float = 2.0, limit: float = 0.006
) -> Benchmark:
    """A bar of 10 m under a Gumbel load, which fails when it stretches too far.

    Its modulus is a lognormal field with an exponential correlation, of 100 terms.

    Args:
        cov: the modulus's coefficient of variation.
        correlation_length: that of the field, in metres.
        limit: the stretch at failure, in metres.
    """
    size = _BAR_LENGTH / _BAR_ELEMENTS

    def stretch(E: ndarray, P: ndarray) -> ndarray:
        return P * size / _BAR_AREA * (1 / E).sum(-1)

    modulus = RandomField(
        Lognormal(mean=30e9, cov=cov),
        points=size * (np.arange(_BAR_ELEMENTS) + 0.5),
        autocorrelation=lambda a, b: np.exp(-abs(a - b) / correlation_length),
        terms=100,
    )
    return Benchmark(
        {"E": modulus, "P": Gumbel(mean=1e5, cov=0.1)},
        response=stretch,
        threshold=limit,
        reference=1.5477e-3 if (cov, correlation_length, limit) == (0.25, 2.0, 0.006) else None,
        source=OURS,
    )


def field_plate(
    cov: float = 0.2, correlation_length: float = 0.4, limit: float = 0.002
) -> Benchmark:
    """A cantilever plate of 2 by 1 m in plane stress, under a shear load on its free edge. It fails
    when that edge sinks `limit` metres.

    Its 512 elements have a lognormal field of moduli, of 120 terms, with a Matern 3/2 correlation.

    Args:
        cov: the modulus's coefficient of variation.
        correlation_length: that of the field, in metres.
        limit: the deflection at failure, in metres.
    """

    def autocorrelation(a: ndarray, b: ndarray) -> ndarray:
        distance = 3**0.5 * np.linalg.norm(a - b, axis=-1) / correlation_length
        return (1 + distance) * np.exp(-distance)

    along, up = np.meshgrid(np.arange(_COLUMNS) + 0.5, np.arange(_ROWS) + 0.5, indexing="ij")
    centres = np.column_stack([along.ravel() * _LENGTH / _COLUMNS, up.ravel() * _HEIGHT / _ROWS])
    modulus = RandomField(
        Lognormal(mean=30e9, cov=cov), points=centres, autocorrelation=autocorrelation, terms=120
    )
    return Benchmark(
        {"E": modulus, "P": Lognormal(mean=1e5, cov=0.1)},
        response=lambda E, P: P * plate_compliance(E),
        threshold=limit,
        reference=1.0967e-3 if (cov, correlation_length, limit) == (0.2, 0.4, 0.002) else None,
        source=OURS,
    )


def plate_compliance(moduli: ndarray) -> ndarray:
    """``(n,)`` the mean sag of the free edge under a unit load, for ``(n, 512)`` moduli."""
    assembly, load = _plate()
    bands = ((assembly @ each).reshape(-1, len(load)) for each in moduli)
    return np.array([load @ linalg.solveh_banded(band, load, lower=True) for band in bands])


@cache
def _plate() -> tuple[Any, ndarray]:
    """The map from the elements' moduli to the banded stiffness matrix, and the unit load."""
    fem = scikit_fem()
    from skfem.models.elasticity import linear_elasticity

    grid = np.linspace(0, _LENGTH, _COLUMNS + 1), np.linspace(0, _HEIGHT, _ROWS + 1)
    mesh, element = fem.MeshQuad.init_tensor(*grid), fem.ElementVector(fem.ElementQuad1())
    basis, poisson = fem.Basis(mesh, element), 0.2
    plane_stress = linear_elasticity(poisson / (1 - poisson**2), 0.5 / (1 + poisson))
    local = _THICKNESS * plane_stress.coo_data(basis).tolocal()
    edge = fem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[0] == _LENGTH))
    load = fem.LinearForm(lambda v, _: v[1] / _HEIGHT).assemble(edge)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    free = free[np.lexsort(basis.doflocs[::-1, free])]
    place = np.full(basis.N, -1)
    place[free] = np.arange(len(free))
    order = np.lexsort(mesh.p[::-1, mesh.t].mean(1).round(9))
    dofs = place[basis.element_dofs.T[order]]
    owner, row, column = np.broadcast_arrays(
        np.arange(len(dofs))[:, None, None], dofs[..., None], dofs[:, None]
    )
    kept = (column >= 0) & (row >= column)
    entry = ((row - column) * len(free) + column)[kept]
    shape = ((row - column)[kept].max() + 1) * len(free), len(dofs)
    return sparse.csr_array((local[order][kept], (entry, owner[kept])), shape), load[free]
