"""Estimate the Neyman-Scott process of whales from Ripley's K function along the transects."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import erf

from whalecore import checks
from whalecore.hazard.matching import pair_tracks
from whalecore.hazard.model import Model

_DISTANCES = 30
_NULL_PATTERNS = 99
_SIGNIFICANCE = 0.05
_FEWEST_WHALES = 5


class Transect(NamedTuple):
    """The whales seen in one block, whose legs are laid end to end."""

    along_km: np.ndarray
    tracks: np.ndarray  # 2 for a whale seen from both platforms
    spread_km: float  # the root mean square perpendicular distance
    leg_end_km: np.ndarray
    leg_width_km: np.ndarray  # 2 (wA + wB), so that density times this is the expected tracks per km

    def distances(self, reach_km: float) -> np.ndarray:
        """Where K is evaluated: more closely at short distances, and no further than a quarter of the transect."""
        return min(reach_km, self.leg_end_km[-1] / 4) * (np.arange(1, _DISTANCES + 1) / _DISTANCES) ** 2

    def weights(self) -> np.ndarray:
        """Each whale's tracks over the width searched where it was seen, which evens out the sighting conditions."""
        return self.tracks / self.leg_width_km[np.searchsorted(self.leg_end_km[:-1], self.along_km)]

    def ripley_k(self, distances_km: np.ndarray) -> np.ndarray:
        """K in km, with the translation correction for the ends. It is twice the distance for a Poisson process."""
        order, length = np.argsort(self.along_km), self.leg_end_km[-1]
        along, weights = self.along_km[order], self.weights()[order]
        running = np.append(0, weights.cumsum())
        # Twice each whale's weight times that of the later whales in each band of distance.
        within = running[np.searchsorted(along, along + distances_km[:, None], side="right")]
        pairs = 2 * (within - np.vstack([running[1:], within[:-1]])) @ weights
        middle = (distances_km + np.append(0, distances_km[:-1])) / 2
        return np.cumsum(pairs / (1 - middle / length)) * length / (running[-1] ** 2 - weights @ weights)

    def scattered(self, rng: np.random.Generator) -> "Transect":
        """The same whales placed independently, more of them where the strip is wide."""
        ends = np.append(0, self.leg_end_km)
        searched = np.append(0, np.cumsum(np.diff(ends) * self.leg_width_km))
        return self._replace(along_km=np.interp(searched[-1] * rng.random(len(self.tracks)), searched, ends))


def transects(model: Model) -> list[Transect]:
    """Each block's transect. A whale seen from both platforms counts once.

    A block's years share one process of clusters, as LOC's do in the paper's Table 3. So that a change of density
    between them is not taken for clustering, it is folded into the widths, and a year with no sightings is left out.
    """
    design, tracks = model.design, model.survey.tracks.ahead()[0]
    partner, places, _ = pair_tracks(tracks, design.speed_m_s, model.rules)
    across, along = places[:, :2].T / 1000
    whales = np.flatnonzero(np.isfinite(along) & (partner < np.arange(len(partner))))
    widths = 2 * design.mean_leg_widths(model.survey.tracks, model.coefficients.to_numpy()).sum(axis=1) / 1000
    block = pd.factorize(model.survey.block_years["block"])[0]
    density = pd.Series(model.abundance(by_year=True)["estimate"].to_numpy() / design.area_km2)
    widths *= (density / density.groupby(block).transform("max")).fillna(1).to_numpy()[design.leg_block]
    found = []
    for each in range(block.max() + 1):
        legs = np.flatnonzero((block[design.leg_block] == each) & (widths > 0))
        here, ends = whales[np.isin(tracks.leg[whales], legs)], np.cumsum(design.length_km[legs])
        starts = (ends - design.length_km[legs])[np.searchsorted(legs, tracks.leg[here])]
        spread = float(np.sqrt(across[here] @ across[here] / max(1, len(here))))
        found.append(Transect(starts + along[here], 1.0 + (partner[here] >= 0), spread, ends, widths[legs]))
    return found


def ripley_k(model: Model, *, reach_km: float = 30.0) -> pd.DataFrame:
    """Ripley's K along each block's transect, to which :func:`fit_clusters` fits. It is 2h if whales are independent.

    Parameters
    ----------
    model : Model
        A hazard model on the survey, usually a :class:`Fit`. Its strip widths weight the sightings.
    reach_km : float
        The longest distance h.

    Returns
    -------
    pandas.DataFrame
        ``block``, ``distance_km`` (h), ``k_km``, and ``spread_km``, the root mean square perpendicular distance of the
        block's whales. A block with fewer than five whales has no rows.

    Examples
    --------
    >>> from whalecore import hazard
    >>> from dataclasses import replace
    >>> truth = replace(hazard.example_scenario(), clusters=(20, 2.0))
    >>> model = truth.model.with_survey(truth.simulate(seed=1))
    >>> curves = hazard.ripley_k(model)
    >>> bool((curves["k_km"] > 2 * curves["distance_km"]).mean() > 0.9)
    True
    """
    checks.instance("model", model, Model)
    checks.number("reach_km", reach_km, above=0)
    rows: list[tuple[str, float, float, float]] = []
    for block, line in zip(model.survey.summary().index, transects(model), strict=True):
        if len(line.tracks) >= _FEWEST_WHALES:
            distances = line.distances(reach_km)
            rows += [(block, h, k, line.spread_km) for h, k in zip(distances, line.ripley_k(distances), strict=True)]
    return pd.DataFrame(rows, columns=["block", "distance_km", "k_km", "spread_km"])


def neyman_scott_k(distance_km: np.ndarray, intensity_km2: float, radius_km: float, spread_km: float) -> np.ndarray:
    """K along a transect, for Gaussian clusters seen through a Gaussian strip of SD ``spread_km``."""
    excess = 1 / (2 * intensity_km2 * np.sqrt(np.pi * (radius_km**2 + spread_km**2)))
    return 2 * distance_km + excess * erf(distance_km / (2 * radius_km))


def cluster_density(intensity_km2: ArrayLike, cluster_size: ArrayLike, radius_km: ArrayLike) -> np.ndarray:
    """κ, half the mean density of whales around a whale, per square kilometre (eq. 18 of Skaug et al. 2004).

    Parameters
    ----------
    intensity_km2 : array_like
        γ, clusters per square kilometre.
    cluster_size : array_like
        μ, the mean number of whales in a cluster.
    radius_km : array_like
        ρ, the SD of a whale's position about its cluster's centre.

    Examples
    --------
    >>> from whalecore import hazard
    >>> float(hazard.cluster_density(0.0045, cluster_size=12, radius_km=2.13).round(3))
    0.132
    """
    return 0.5 * np.multiply(cluster_size, np.add(intensity_km2, 1 / (4 * np.pi * np.square(radius_km))))


def fit_clusters(model: Model, *, reach_km: float = 30.0, seed: int) -> pd.DataFrame:
    """Fit a Neyman-Scott process to each block, by matching its K function to that of the whales seen.

    A block's legs are taken to lie end to end, in the order of their labels. The fit minimises the squared difference
    between the fourth roots of the two functions. A block is left as a Poisson process, with NaN for the three
    parameters, if it has fewer than five whales or a Monte Carlo test of K finds no clustering at the 5% level.

    Parameters
    ----------
    model : Model
        A hazard model on the survey, usually a :class:`Fit`. It supplies the strip widths and the density.
    reach_km : float
        The longest distance at which K is compared. Radii above half of it cannot be estimated, and are held there.
    seed : int
        Fixes the test.

    Returns
    -------
    pandas.DataFrame
        By block: ``whales``, ``p_value``, ``intensity_km2`` (γ), ``cluster_size`` (μ), ``radius_km`` (ρ) and
        ``kappa`` (κ of eq. 18).

    Examples
    --------
    >>> from whalecore import hazard
    >>> from dataclasses import replace
    >>> truth = replace(hazard.example_scenario(), clusters=(20, 2.0))
    >>> model = truth.model.with_survey(truth.simulate(seed=1))
    >>> hazard.fit_clusters(model, seed=1)["radius_km"].between(1, 4).tolist()
    [True, True]
    """
    checks.instance("model", model, Model)
    checks.number("reach_km", reach_km, above=0)
    rng, estimates = checks.generator(seed), model.abundance()["estimate"]
    rows = []
    for line, density in zip(transects(model), estimates / model.survey.summary()["area_km2"], strict=True):
        p_value = intensity = radius = np.nan
        if len(line.tracks) >= _FEWEST_WHALES:
            distances = line.distances(reach_km)
            observed = line.ripley_k(distances)
            curves = np.array([observed, *(line.scattered(rng).ripley_k(distances) for _ in range(_NULL_PATTERNS))])
            excess = (np.sqrt(curves) - np.sqrt(2 * distances)).max(axis=1)
            p_value = float(np.mean(excess >= excess[0]))
            if p_value <= _SIGNIFICANCE:
                intensity, radius = minimum_contrast(distances, observed, line.spread_km)
        size = density / intensity
        rows.append((len(line.tracks), p_value, intensity, size, radius, cluster_density(intensity, size, radius)))
    columns = ["whales", "p_value", "intensity_km2", "cluster_size", "radius_km", "kappa"]
    return pd.DataFrame(rows, estimates.index, columns)


def minimum_contrast(distances_km: np.ndarray, observed: np.ndarray, spread_km: float) -> tuple[float, float]:
    """The γ and ρ whose K is nearest the observed one, from the better of a small and a large starting radius."""
    reach, excess = distances_km[-1], max((observed - 2 * distances_km).max(), distances_km[0])

    def gaps(logs: np.ndarray) -> np.ndarray:
        return neyman_scott_k(distances_km, np.exp(logs[0]), np.exp(logs[1]), spread_km) ** 0.25 - observed**0.25

    bounds = np.log([[1e-12, distances_km[0]], [1e6, reach / 2]])
    starts = [np.log([1 / (4 * radius * excess), radius]).clip(*bounds) for radius in (reach / 50, reach / 5)]
    best = min((least_squares(gaps, start, bounds=bounds) for start in starts), key=lambda result: result.cost)
    return float(np.exp(best.x[0])), float(np.exp(best.x[1]))
