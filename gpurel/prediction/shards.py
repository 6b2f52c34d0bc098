"""Sharing the spans of a sweep among devices or workers."""

import copy
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, TypeVar

import torch

from gpurel.inputs.marginals import Marginal
from gpurel.inputs.model import InputModel
from gpurel.kriging.hyperparameters import Hyperparameters
from gpurel.sampling.context import SamplingContext

T = TypeVar("T")
_IN_FLIGHT = 128  # spans. Their sums wait in memory until those before them are back


@dataclass(frozen=True)
class Shards:
    """Several `devices` of this process, or an `executor` whose workers each use the first."""

    devices: tuple[torch.device, ...]
    executor: Executor | None = None

    def map(self, work: Callable[[Any], T], spans: Sequence[Any]) -> Iterator[T]:
        """`work` on each span, in order, and with its results on the first device."""
        copies = [moved(work, device) for device in self.devices]
        futures: deque[Future[T]] = deque()
        with ExitStack() as stack:
            pools = [self.executor or stack.enter_context(ThreadPoolExecutor(1)) for _ in copies]
            stack.callback(lambda: [future.cancel() for future in futures])
            for index, span in enumerate(spans):
                turn = index % len(copies)
                futures.append(pools[turn].submit(copies[turn], span))
                while len(futures) > (_IN_FLIGHT if index + 1 < len(spans) else 0):
                    yield moved(futures.popleft().result(), self.devices[0])


def moved(value: Any, device: torch.device) -> Any:
    """A copy of one of the library's own objects, with its tensors on `device` and no cache."""
    if isinstance(value, torch.Tensor):
        return value.to(device)
    if isinstance(value, torch.device):
        return device
    if isinstance(value, torch.nn.Module):
        return copy.deepcopy(value).to(device)
    if isinstance(value, list):
        return [moved(item, device) for item in value]
    if isinstance(value, tuple):
        items = [moved(item, device) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    # The inputs stay on the CPU, and follow the samples that they are given.
    own = any(kind.__module__.startswith("gpurel") for kind in type(value).__mro__)
    if (
        not own
        or not hasattr(value, "__dict__")
        or isinstance(value, InputModel | Marginal | Hyperparameters)
    ):
        return value
    result = copy.copy(value)
    vars(result).update({name: moved(item, device) for name, item in vars(value).items()})
    if isinstance(result, SamplingContext):
        vars(result)["cache"] = {}
    return result
