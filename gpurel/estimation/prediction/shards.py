"""Sharing the spans of a sweep among devices or workers."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import torch

from gpurel.calls.solvers.executors import Waiting
from gpurel.estimation.prediction.devices import moved, resolve_device

T = TypeVar("T")
_IN_FLIGHT = 128  # spans. Their sums wait in memory until those before them are back
_CPU = torch.device("cpu")


@dataclass(frozen=True)
class Shards:
    """Several `devices` of this process, or an `executor` whose workers use the one `wanted`."""

    devices: tuple[torch.device, ...]
    executor: Executor | None = None
    wanted: str = "auto"

    def map(self, work: Callable[[Any], T], spans: Sequence[Any]) -> Iterator[T]:
        """`work` on each span, in order, and with its results on the first device."""
        if self.executor is None:
            copies = [moved(work, device) for device in self.devices]
        else:
            copies = [partial(_on_a_worker, self.wanted, moved(work, _CPU))]
        futures: deque[Future[T]] = deque()
        waiting = Waiting(self.executor)
        with ExitStack() as stack:
            pools = [self.executor or stack.enter_context(ThreadPoolExecutor(1)) for _ in copies]
            stack.callback(lambda: [future.cancel() for future in futures])
            for index, span in enumerate(spans):
                turn = index % len(copies)
                futures.append(pools[turn].submit(copies[turn], span))
                while len(futures) > (_IN_FLIGHT if index + 1 < len(spans) else 0):
                    yield moved(waiting.result(futures.popleft()), self.devices[0])


def _on_a_worker(wanted: str, work: Callable[[Any], T], span: Any) -> T:
    """Tensors travel on the CPU, since the other end may have no GPU."""
    return moved(moved(work, resolve_device(wanted))(span), _CPU)
