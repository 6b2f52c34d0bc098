"""Timing on any device, and the rows of the table."""

import time
from collections.abc import Callable

import torch


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs."""
    times = []
    for _ in range(repeats):
        _finish()
        start = time.perf_counter()
        work()
        _finish()
        times.append(time.perf_counter() - start)
    return min(times)


def _finish() -> None:
    if torch.cuda.is_available():
        for index in range(torch.cuda.device_count()):
            torch.cuda.synchronize(index)


def matmul_rate(device: torch.device, dtype: torch.dtype) -> float:
    """Floating-point operations a second, in a large product."""
    side = 2000 if device.type == "cpu" else 8000
    matrix = torch.randn(side, side, dtype=dtype, device=device)
    return 2 * side**3 / seconds(lambda: matrix @ matrix, 5)


def row(kernel: str, own: float, peer_name: str, peer: float) -> None:
    print(f"| {kernel} | {own:.3g} | {peer_name} | {peer:.3g} | {peer / own:.1f} |", flush=True)
