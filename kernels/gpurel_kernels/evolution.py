"""The generalised density evolution equations, all solved as one batch."""

import math

import torch
from torch import Tensor

from gpurel_kernels.tiles import halving_tiles, slices, tile_rows

COURANT = 0.9
# A pulse stays a few cells wide, so each equation keeps only a window that follows it.
HALF_WINDOW = 20
_STEPS_PER_SHIFT = 4
_LEGS = (1, -2, 2)  # sin(5 pi tau / 2) runs from 0 to 1, to -1, and back to 1


@halving_tiles
def evolve_densities(response: Tensor, reach: float) -> tuple[Tensor, Tensor]:
    """Solve ``dp/dtau + V' dp/dv = 0`` with ``V = response sin(5 pi tau / 2)``, from 0 to 1.

    Zhou, Marelli, Sudret and Peng, Eqs. 8, 12 and 13. Each equation starts with unit mass in
    cell 0. Time steps are equal in V, so each equation has one Courant number.

    Args:
        response: ``(n,)`` in cells.
        reach: a bound on its size, which sets the time step. It is not checked, which would make
            the host wait for the device: a response beyond it gets a wrong density.

    Returns:
        ``(n, w)`` indices of the cells around each response, and ``(n, w)`` mass in each.
    """
    steps = max(math.ceil(reach / COURANT), 1)
    mass = response.new_empty(len(response), 2 * HALF_WINDOW + 1)
    for part in slices(len(response), tile_rows(2 * mass.shape[1], response.device)):
        mass[part] = _evolve(response[part].abs() / steps, steps).mT
    window = torch.arange(-HALF_WINDOW, HALF_WINDOW + 1, device=response.device)
    cells = response.abs().round().long()[:, None] + window
    return torch.where(response[:, None] < 0, -cells, cells), mass


def _evolve(courant: Tensor, steps: int) -> Tensor:
    """``(w, n)`` mass, in windows that end centred on the nearest cell to ``courant * steps``."""
    window = torch.arange(2 * HALF_WINDOW + 1, device=courant.device)[:, None]
    mass = (window == HALF_WINDOW).to(courant.dtype).repeat(1, len(courant))
    position, centre = 0, torch.zeros_like(courant, dtype=torch.long)
    for leg in _LEGS:
        for part in slices(abs(leg) * steps, _STEPS_PER_SHIFT):
            count = part.stop - part.start
            advect(mass, courant, count)
            position += count if leg > 0 else -count
            previous, centre = centre, (position * courant).round().long()
            # What a window leaves behind is far below rounding, and is kept in its last cell.
            target = (window - (centre - previous).abs()).clamp_min_(0)
            mass = torch.zeros_like(mass).scatter_add_(0, target, mass)
        mass = mass.flip(0)  # so that the next leg runs forwards too
    return mass.flip(0)


def advect(mass: Tensor, courant: Tensor, steps: int) -> Tensor:
    """Move ``(cells, n)`` mass forwards in place, by ``(n,)`` Courant numbers from 0 to 1 a step.

    Lax-Wendroff with the superbee limiter, which diminishes total variation (Sweby, "High
    resolution schemes using flux limiters for hyperbolic conservation laws"). The ends are closed.
    """
    correction = 0.5 * courant * (1 - courant)
    for _ in range(steps):
        rise = mass[1:] - mass[:-1]
        low, high = torch.minimum(rise[:-1], rise[1:]), torch.maximum(rise[:-1], rise[1:])
        slope = torch.minimum(high, low + low).clamp_min_(0)
        slope += torch.maximum(low, high + high).clamp_max_(0)
        flux = mass[:-1] * courant
        flux[1:].addcmul_(slope, correction).clamp_min_(0)  # only rounding can make it negative
        mass[:-1] -= flux
        mass[1:] += flux
    return mass
