"""Numbers that are made once on the host, and used on any device."""

import torch
from torch import Tensor


class Constant:
    """Copies a tensor to each device once, since every copy makes a GPU wait."""

    def __init__(self, host: Tensor) -> None:
        self._copies = {host.device: host}

    def on(self, device: torch.device) -> Tensor:
        if device not in self._copies:
            self._copies[device] = next(iter(self._copies.values())).to(device)
        return self._copies[device]

    def __reduce__(self) -> tuple[type, tuple[Tensor]]:
        return Constant, (next(iter(self._copies.values())),)
