"""Scatter whales along a survey's legs, singly or in clusters."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from whalecore.hazard.design import Design
from whalecore.vectormath import compiled

_CLUSTER_SDS = 4.5


class Whales(NamedTuple):
    """The whales of each block: a Neyman-Scott process, or a Poisson process where the cluster size is NaN."""

    density_km2: np.ndarray
    cluster_size: np.ndarray
    radius_km: np.ndarray
    size_shares: np.ndarray  # by class of size and block; each "whale" is then a group


class Places(NamedTuple):
    """Where each whale within sight is as it passes abeam, in the order that the ship passes them."""

    leg: np.ndarray
    across_m: np.ndarray
    along_m: np.ndarray  # from the start of its leg


class Scatter:
    """The whales within ``strip_km`` of each leg. A block's legs lie end to end on a straight line."""

    def __init__(self, design: Design, whales: Whales, strip_km: np.ndarray) -> None:
        self.whales, self.strip_km = whales, strip_km
        self.block_strip_km = strip = np.zeros(len(design.area_km2))
        np.maximum.at(strip, design.leg_block, strip_km)
        self.block_length_km = length = design.by_block(design.length_km)
        self.leg_start_km = np.cumsum(design.length_km) - design.length_km
        self.block_start_km = np.cumsum(length) - length
        density, size, radius, _ = whales
        self.margin_km = margin = _CLUSTER_SDS * radius
        self.singles = np.where(np.isfinite(size), 0, density * length * 2 * strip)  # expected in each block
        self.centres = np.nan_to_num(density / size * (length + 2 * margin) * 2 * (strip + margin))

    def draw(self, rng: np.random.Generator) -> Places:
        """One survey's whales."""
        _, size, radius, _ = self.whales
        length, strip, margin, blocks = self.block_length_km, self.block_strip_km, self.margin_km, np.arange(len(size))
        single_block = blocks.repeat(rng.poisson(self.singles))
        single_across, single_along = rng.random((2, len(single_block)))

        # A cluster may be far wider than the strip, so only those of its whales that fall in the strip are drawn.
        centre_block = blocks.repeat(rng.poisson(self.centres))
        edge, sd, count = strip[centre_block], radius[centre_block], len(centre_block)
        centre_across = (strip + margin)[centre_block] * (2 * rng.random(count) - 1)
        centre_along = (length + 2 * margin)[centre_block] * rng.random(count) - margin[centre_block]
        low = ndtr((-edge - centre_across) / sd)
        within = ndtr((edge - centre_across) / sd) - low
        parent = np.arange(count).repeat(rng.poisson(size[centre_block] * within))
        sideways = ndtri(low[parent] + within[parent] * rng.random(len(parent)))

        block = np.concatenate([single_block, centre_block[parent]])
        spread = sd[parent]
        across = np.concatenate(
            [strip[single_block] * (2 * single_across - 1), centre_across[parent] + spread * sideways]
        )
        forward = centre_along[parent] + spread * rng.standard_normal(len(parent))
        return self._on_legs(block, across, np.concatenate([length[single_block] * single_along, forward]))

    def _on_legs(self, block: np.ndarray, across_km: np.ndarray, along_km: np.ndarray) -> Places:
        inside = (along_km > 0) & (along_km < self.block_length_km.take(block))
        sailed_km = np.where(inside, along_km + self.block_start_km.take(block), np.inf)
        order = np.argsort(sailed_km)[: np.count_nonzero(inside)]
        found = Places(np.empty(len(order), np.int64), *np.empty((2, len(order))))
        count = _place(order, across_km, sailed_km, self.leg_start_km, self.strip_km, *found)
        return Places(*(values[:count] for values in found))


@compiled()
def _place(
    order: np.ndarray,
    across_km: np.ndarray,
    sailed_km: np.ndarray,
    leg_start_km: np.ndarray,
    strip_km: np.ndarray,
    legs: np.ndarray,
    across_m: np.ndarray,
    along_m: np.ndarray,
) -> int:
    """Take the whales in order, write the places of those within their own leg's strip, and count them."""
    count = leg = 0
    for whale in order:
        while leg + 1 < len(leg_start_km) and leg_start_km[leg + 1] <= sailed_km[whale]:
            leg += 1
        legs[count], across_m[count] = leg, 1000 * across_km[whale]
        along_m[count] = 1000 * (sailed_km[whale] - leg_start_km[leg])
        count += abs(across_km[whale]) < strip_km[leg]
    return count
