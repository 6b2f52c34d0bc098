"""The search for the design point: the likeliest point of the limit state."""

from typing import NamedTuple

import torch
from torch import Tensor

from gpurel.sampling.search import Search

REACH = 12.0  # Phi(-12) is 2e-33
_DIFFERENCE = 1e-4
_ITERATIONS = 100
_HALVINGS = 10


class Found(NamedTuple):
    """Where a search ended, with the margin and its gradient there."""

    u: Tensor
    margin: float
    gradient: Tensor
    converged: bool

    @property
    def beta(self) -> float:
        """Distance from the origin to the tangent plane; negative if the origin fails."""
        return float((self.margin - self.gradient @ self.u) / self.gradient.norm())


def find_design_point(start: Tensor) -> Search[Found]:
    """The improved HL-RF iteration, with forward differences.

    Zhang and Der Kiureghian, "Two improved algorithms for reliability analysis".
    """
    u, axes = start, torch.diag(torch.ones_like(start))
    margin = float((yield u[None]))
    gradient = ((yield u + _DIFFERENCE * axes) - margin) / _DIFFERENCE
    for radius in (2.5, 5.0):  # a flat start gives no direction: look along the axes for one
        if gradient.norm() > 0:
            break
        probes = radius * torch.cat([axes, -axes])
        margins = yield probes
        best = int(margins.argmin() if margin > 0 else margins.argmax())
        if margins[best] != margin:
            u, margin = probes[best], float(margins[best])
            gradient = ((yield u + _DIFFERENCE * axes) - margin) / _DIFFERENCE
    for _ in range(_ITERATIONS):
        slope = float(gradient.norm())
        if slope == 0:
            break
        move = gradient * (gradient @ u - margin) / slope**2 - u
        on_surface = abs(margin) / slope < 1e-4
        if on_surface and move.norm() < 1e-2:
            return Found(u, margin, gradient, True)
        penalty = 2 * max(float(u.norm()), min(float((u + move).norm()), REACH)) / slope
        merit = float(u @ u) / 2 + penalty * abs(margin)
        length = min(1.0, REACH / float(move.norm()))
        for _ in range(_HALVINGS):
            trial = u + length * move
            trial = trial * min(1.0, REACH / max(float(trial.norm()), 1e-300))
            value = float((yield trial[None]))
            if float(trial @ trial) / 2 + penalty * abs(value) < merit:
                break
            length /= 2
        else:
            return Found(u, margin, gradient, on_surface and bool(move.norm() < 0.1))
        u, margin = trial, value
        gradient = ((yield u + _DIFFERENCE * axes) - margin) / _DIFFERENCE
    return Found(u, margin, gradient, False)
