"""The calls that a method's design makes, before and beside those of its learning function."""

import numpy as np
import torch
from torch import Tensor

from gpurel.kriging.fit import coincide
from gpurel.methods.designs import Design
from gpurel.populations.source import Source


class Opening:
    """Hands out the initial design, and wider ones when they are due."""

    def __init__(self, design: Design, source: Source, size: int) -> None:
        self._design, self._source, self._joint = design, source, source.joint
        self._taken = source.tensor(np.empty((0, source.joint.width)))
        self._handed_out = self._queue = source.tensor(np.empty((0, len(source.joint.names))))
        self._widenings = 0
        self._shift = self._taken.new_zeros(source.joint.width)
        if source.posterior is not None and design.follows_posterior:
            variables = len(source.joint.marginals)
            self._shift[:variables] = source.posterior.frame.centre[:variables]
        self.extend(size)

    @property
    def waiting(self) -> bool:
        return len(self._queue) > 0

    def skip(self, called: Tensor) -> int:
        """Drop the queued points that have been called already, and count those that are left."""
        self._queue = self._queue[~coincide(self._joint, self._queue, called)]
        return len(self._queue)

    def take(self, room: int) -> np.ndarray:
        x, self._queue = self._queue[:room], self._queue[room:]
        self._handed_out = torch.cat([self._handed_out, x])
        return x.cpu().numpy()

    def extend(self, count: int) -> None:
        if count:
            self._enqueue(self._design.points(self._generator(), count, self._taken))

    def widen(self, pf: float) -> bool:
        """Queue points further out if the design has any for this Pf, and say whether it had."""
        points = self._design.wider(self._generator(), self._taken, pf, self._widenings)
        if len(points):
            self._widenings += 1
            self._enqueue(points)
        return len(points) > 0

    def is_out(self, pending: Tensor) -> bool:
        """Whether a design point is still with the solver: it may yet find a branch."""
        return bool(coincide(self._joint, pending, self._handed_out).any())

    def _generator(self) -> torch.Generator:
        return self._source.generator("design", len(self._taken))

    def _enqueue(self, points: Tensor) -> None:
        self._taken = torch.cat([self._taken, points])
        self._queue = torch.cat([self._queue, self._joint.place(points + self._shift).x])
