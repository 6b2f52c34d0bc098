"""The standard normal probability of a Voronoi cell, however far out it lies."""

import torch
from torch import Tensor

from gpurel_kernels.special import normal_tail

_FAR = 40.0
_WIDE_EVERY = 8  # one line in eight has unit spread, which bounds the weights
_PILOT_LINES = 64


def cell_sample(points: Tensor, index: int, noise: Tensor) -> tuple[Tensor, Tensor]:
    """A sample of the cell of one of ``(n, d)`` points, with weights that sum to its probability.

    A cell is convex, so a line parallel to its point's direction from the origin meets it in one
    interval, whose probability is exact. Only the lines' offsets are sampled, from a density that
    pilot lines fit to the cell.

    Args:
        noise: ``(lines, d)`` standard normal numbers, best quasi-random. An eighth, and at
            least 64, serve each of two pilots.

    Returns:
        ``(s, d)`` a point on each interval, and ``(s,)`` weights.
    """
    mirror = _mirror_to_first_axis(points[index])
    turned = points - torch.outer(points @ mirror, mirror)
    away = turned - turned[index]
    distance = away.square().sum(1)
    limit = 0.5 * (turned.square().sum(1) - turned[index].square().sum())
    limit[index], distance[index] = _FAR, 1.0
    # The face with point k is at t = (limit - offset . away) / along: ahead if `along` is positive.
    along = away[:, :1]
    faces = torch.cat([-away[:, 1:], limit[:, None]], 1) / along.abs().clamp_min(1e-12)
    far = torch.nn.functional.pad(faces.new_full((1, 1), _FAR), (faces.shape[1] - 1, 0))
    sides = [torch.cat([faces[side], far]).mT for side in (along[:, 0] >= 0, along[:, 0] < 0)]

    width, pilot = noise.shape[1] - 1, max(len(noise) // 8, _PILOT_LINES)
    centre, spread = turned[index, 1:], distance.min().sqrt().clamp(1e-9, 1)
    for lines in noise.split([pilot, pilot, len(noise) - 2 * pilot]):
        offset, ratio = _offsets(lines[:, :-1], centre, spread)
        padded = torch.nn.functional.pad(offset, (0, 1), value=1.0)
        high, low = (padded @ sides[0]).amin(1), -(padded @ sides[1]).amin(1)
        weight = ratio * (normal_tail(low) - normal_tail(high)).clamp_min_(0) / len(lines)
        # Shrunk towards the last density, as far as few lines carry the weight.
        share = weight / weight.sum().clamp_min(1e-300)
        trust = share.sum() / (1 + (2 + width / 4) * share.square().sum())
        mean = share @ offset
        variance = share @ (offset - mean).square().sum(1) / max(width, 1)
        centre = centre.lerp(mean, trust)
        spread = spread.square().lerp((1 + 2 / max(width, 1)) * variance, trust).sqrt().clamp_max(1)
    level = normal_tail(low).lerp(normal_tail(high), normal_tail(lines[:, -1]))
    sample = torch.cat([-torch.special.ndtri(level).clamp(-_FAR, _FAR)[:, None], offset], dim=1)
    return sample - torch.outer(sample @ mirror, mirror), weight


def _mirror_to_first_axis(point: Tensor) -> Tensor:
    """Householder's vector, of squared length 2, that turns the point onto the first axis."""
    mirror = point.clone()
    mirror[0] -= point.norm()
    return 2**0.5 * torch.nn.functional.normalize(mirror, dim=0, eps=1e-150)


def _offsets(noise: Tensor, centre: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
    """Draws around a centre, and the standard normal density over theirs."""
    wide = len(noise) // _WIDE_EVERY
    steps = torch.cat([noise[:wide], spread * noise[wide:]])
    offset, squared, share = centre + steps, steps.square().sum(1), wide / len(noise)
    log_target = -0.5 * offset.square().sum(1)
    narrow = -0.5 * squared / spread.square() - noise.shape[1] * spread.log()
    densities = (-0.5 * squared - log_target).exp(), (narrow - log_target).exp()
    return offset, 1 / (share * densities[0] + (1 - share) * densities[1])
