"""Counting what a whole analysis would ask of a GPU, while it runs on the CPU.

Every torch operation is taken to be on the device, so only work in NumPy is the host's. Tiles
are as large as a GPU's.
"""

from collections import Counter
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from gpurel_kernels import tiles

# Operations whose answer, size or error check the host must have before it can go on.
WAITING = {
    *("_local_scalar_dense", "nonzero", "masked_select", "equal", "_unique2", "unique_dim"),
    *("_linalg_check_errors", "_linalg_eigh", "_linalg_svd", "linalg_pinv", "multinomial"),
}
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
COPYING = {"cpu", "tolist", "tensor", "new_tensor", "as_tensor"}


class _Operations(TorchDispatchMode):
    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        name = operation.overloadpacket.__name__
        self.counts["operations"] += 1
        self.counts["kernels"] += not operation.is_view
        masks = name in INDEXING and any(i is not None and i.dtype is torch.bool for i in args[1])
        self.counts["waits"] += name in WAITING or masks
        return operation(*args, **(kwargs or {}))


class _Copies(TorchFunctionMode):
    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, others = getattr(function, "__name__", ""), tree_leaves((args[1:], kwargs))
        # A move to a device, or to where another tensor is, is taken to be from the host.
        moves = name == "to" and any(isinstance(x, torch.device | torch.Tensor) for x in others)
        self.counts["waits"] += name in COPYING or moves
        return function(*args, **(kwargs or {}))


def counted(work):
    """The answer of `work`, and its tensor operations, those that are not views, and host waits."""
    counts = Counter()
    whole_tiles = mock.patch.object(tiles, "_tile_elements", lambda _: tiles._LARGEST_GPU_TILE)
    with whole_tiles, _Operations(counts), _Copies(counts):
        return work(), counts
