"""The search for the design point: the likeliest point of the limit state."""

from typing import NamedTuple

import torch
from torch import Tensor

from gpurel.sampling.search import Search

REACH = 12.0  # Phi(-12) is 2e-33
_DIFFERENCE = 1e-4
_ITERATIONS = 100
_HALVINGS = 10


class FormResult(NamedTuple):
    """Where a search ended, with g, as `margin`, and its gradient there."""

    u: Tensor
    margin: float
    gradient: Tensor
    converged: bool

    @property
    def beta(self) -> float:
        """Distance from the origin to the tangent plane; negative if the origin fails."""
        return float((self.margin - self.gradient @ self.u) / self.gradient.norm())


def find_design_point(start: Tensor) -> Search[FormResult]:
    """The improved HL-RF iteration, with forward differences.

    Zhang and Der Kiureghian, "Two improved algorithms for reliability analysis".
    """
    u, axes = start, torch.diag(torch.ones_like(start))
    g = float((yield u[None]))
    gradient = ((yield u + _DIFFERENCE * axes) - g) / _DIFFERENCE
    for radius in (2.5, 5.0):  # a flat start gives no direction: look along the axes for one
        if gradient.norm() > 0:
            break
        probes = radius * torch.cat([axes, -axes])
        values = yield probes
        best = int(values.argmin() if g > 0 else values.argmax())
        if values[best] != g:
            u, g = probes[best], float(values[best])
            gradient = ((yield u + _DIFFERENCE * axes) - g) / _DIFFERENCE
    for _ in range(_ITERATIONS):
        slope = float(gradient.norm())
        if slope == 0:
            break
        move = gradient * (gradient @ u - g) / slope**2 - u
        on_surface = abs(g) / slope < 1e-4
        if on_surface and move.norm() < 1e-2:
            return FormResult(u, g, gradient, True)
        penalty = 2 * max(float(u.norm()), min(float((u + move).norm()), REACH)) / slope
        merit = float(u @ u) / 2 + penalty * abs(g)
        length = min(1.0, REACH / float(move.norm()))
        for _ in range(_HALVINGS):
            trial = u + length * move
            trial = trial * min(1.0, REACH / max(float(trial.norm()), 1e-300))
            value = float((yield trial[None]))
            if float(trial @ trial) / 2 + penalty * abs(value) < merit:
                break
            length /= 2
        else:
            return FormResult(u, g, gradient, on_surface and bool(move.norm() < 0.1))
        u, g = trial, value
        gradient = ((yield u + _DIFFERENCE * axes) - g) / _DIFFERENCE
    return FormResult(u, g, gradient, False)
