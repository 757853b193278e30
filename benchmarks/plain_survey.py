"""A survey simulator that shares no code with whalecore's, for testing its estimates against a known truth.

Whales lie in a plain rectangle round each leg, and the ship passes every surfacing of each. Density varies from
transect to transect as a gamma variable. A platform reports each surfacing by the same chance, whether or not it has
seen the whale before, so its tracking is unlike any that whalecore can simulate.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

RATE, SPEED_KN, SIGHT_M = 0.0129, 10.0, 5000.0


@dataclass(frozen=True)
class Sea:
    groups_km2: tuple = (0.06, 0.12, 0.03)
    area_km2: tuple = (12_000, 8_000, 30_000)
    transects: tuple = (12, 20, 8)
    legs: int = 1  # on each transect, each with its own sea state
    transect_km: tuple = (40, 90)
    density_cv: float = 0.5
    mean_size: float = 2.0  # sizes are geometric
    size_power: float = 0.3  # the range is proportional to this power of the size
    distance_sd: float = 0.0  # of the log of a reported distance, whose median is `distance_factor` of the true one
    distance_factor: float = 1.0
    off_watch: float = 0.0  # the share of legs on which B is not on watch
    one_side: float = 0.0  # and on which only the starboard side is searched

    @property
    def animals(self):
        blocks = self.mean_size * np.multiply(self.groups_km2, self.area_km2)
        return np.append(blocks, blocks.sum())

    def files(self, seed):
        """The blocks, the effort and the sightings."""
        rng, effort, reports = np.random.default_rng(seed), [], []
        names = [f"block {at + 1}" for at in range(len(self.transects))]
        for block, mean_density, count in zip(names, self.groups_km2, self.transects, strict=True):
            for transect in range(count):
                patch = rng.gamma(self.density_cv**-2, self.density_cv**2) if self.density_cv else 1.0
                length_km = rng.uniform(*self.transect_km) / self.legs
                for leg in transect * self.legs + np.arange(self.legs):
                    sea = rng.integers(5)
                    effort.append((block, leg, transect, length_km, SPEED_KN, sea))
                    reports.append(self.sail(rng, patch * mean_density, length_km, sea).assign(block=block, leg=leg))
        sightings = pd.concat(reports, ignore_index=True)
        legs = pd.DataFrame(effort, columns=["block", "leg", "transect", "length_km", "speed_kn", "sea"])
        if self.off_watch or self.one_side:
            legs["watch_b"] = np.where(rng.random(len(legs)) < self.off_watch, "no", "yes")
            legs["sides"] = np.where(rng.random(len(legs)) < self.one_side, 1, 2)
            seen = sightings.merge(legs).query(
                "(platform == 'A' or watch_b == 'yes') and (sides == 2 or angle_deg > 0)"
            )
            sightings = seen[sightings.columns].reset_index(drop=True)
        return {
            "blocks": pd.DataFrame({"block": names, "area_km2": self.area_km2}),
            "effort": legs,
            "sightings": sightings if self.mean_size > 1 else sightings.drop(columns="size"),
        }

    def sail(self, rng, density_km2, length_km, sea):
        speed_m_s = SPEED_KN * 1852 / 3600
        count = rng.poisson(density_km2 * length_km * 2 * SIGHT_M / 1000)
        across, along = rng.uniform(-SIGHT_M, SIGHT_M, count), rng.uniform(0, 1000 * length_km, count)
        size = rng.geometric(1 / self.mean_size, count)
        whale = np.repeat(np.arange(count), rng.poisson(RATE * SIGHT_M / speed_m_s, count)).repeat(2)
        ahead = rng.uniform(0, SIGHT_M, len(whale) // 2).repeat(2)  # each surfacing, once for each platform
        lower = np.arange(len(whale)) % 2 == 1
        distance, angle = np.hypot(across[whale], ahead), np.degrees(np.arctan2(across[whale], ahead))
        range_m = 1100 * np.exp(-0.15 * sea - 0.15 * lower) * size[whale] ** self.size_power
        seen = rng.random(len(whale)) < 0.5 * fall(distance, range_m, 0.006) * fall(np.abs(angle), 65, 0.1)
        reports = {
            "platform": np.where(lower, "B", "A"),
            "track": rng.permutation(2 * count)[2 * whale + lower],  # the labels do not tell which are one whale
            "time_s": (along[whale] + SIGHT_M - ahead) / speed_m_s,
            "distance_m": distance * self.distance_factor * np.exp(rng.normal(0, self.distance_sd, len(whale))),
            "angle_deg": angle,
            "size": size[whale],
        }
        return pd.DataFrame(reports)[seen]


def fall(x, middle, slope):
    return (1 + np.exp(-slope * middle)) / (1 + np.exp(slope * (x - middle)))
