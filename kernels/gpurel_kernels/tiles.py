"""How large a tile is on each device."""

import math
import os
from collections.abc import Iterator

import torch

# A CPU tile and its scratch copies stay in the cores' own caches; a GPU needs far more to be busy.
_CPU_ELEMENTS_PER_THREAD = 50_000
_GPU_ELEMENTS = 2**24
_BYTES_PER_ELEMENT = 4 * 8  # four float64 arrays of a tile's shape are alive at once


def tile_rows(columns: int, device: torch.device, tile: int | None = None) -> int:
    """Rows in a tile that is `columns` wide: `tile` if it is given and fits, else a fast size."""
    if tile is None:
        return max(16, _tile_elements(device) // max(columns, 1))
    if tile < 1:
        raise ValueError(f"tile must be at least 1, got {tile}")
    limit = _memory_bytes(device) // (_BYTES_PER_ELEMENT * max(columns, 1))
    if tile > limit:
        raise ValueError(
            f"a tile of {tile:,} rows by {columns:,} columns cannot fit in the memory of "
            f"{device}: the limit is {limit:,} rows. Leave tile out to have it chosen."
        )
    return tile


def tile_side(device: torch.device, tile: int | None = None) -> int:
    """Side of a square tile of pairs."""
    return math.isqrt(_tile_elements(device)) if tile is None else tile_rows(tile, device, tile)


def slices(count: int, step: int) -> Iterator[slice]:
    """Consecutive slices of at most `step` that cover `range(count)`."""
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _tile_elements(device: torch.device) -> int:
    if device.type == "cpu":
        return _CPU_ELEMENTS_PER_THREAD * torch.get_num_threads()
    return _GPU_ELEMENTS


def _memory_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return int(torch.cuda.get_device_properties(device).total_memory)
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return 2**34  # Windows has no sysconf
