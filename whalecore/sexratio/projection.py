"""Compiled kernels that move a population through the years, under known or generated catches.

``ages`` has one column for each age and the five rows named below. ``birth`` holds the birth rate at carrying capacity,
the maximum birth rate, the degree of compensation, and the share of the unexploited population that is aged 1 or more.
Sex is always indexed females first.
"""

import math

import numpy as np
from numba import njit

SURVIVAL, SELECTIVITY, MATURITY, EQUILIBRIUM, RATIO_WEIGHT = range(5)
AT_CAPACITY, MAXIMUM, COMPENSATION, OLDER_SHARE = range(4)
APPENDIX, DIRECT, BETA_BINOMIAL = range(3)
CAPACITY_PRECISION = 1e-4


@njit(cache=True, error_model="numpy")
def _start(numbers: np.ndarray, capacity: float, ages: np.ndarray) -> None:
    """Set the numbers by sex and age to the unexploited equilibrium (eq. 5)."""
    for age in range(ages.shape[1]):
        numbers[0, age] = numbers[1, age] = capacity * ages[EQUILIBRIUM, age]


@njit(cache=True, error_model="numpy")
def _census(numbers: np.ndarray, ages: np.ndarray) -> tuple[float, float]:
    """Return the whole population, and the males for each female as the hunt meets them."""
    total = females = males = 0.0
    for age in range(ages.shape[1]):
        total += numbers[0, age] + numbers[1, age]
        females += ages[RATIO_WEIGHT, age] * numbers[0, age]
        males += ages[RATIO_WEIGHT, age] * numbers[1, age]
    return total, males / females


@njit(cache=True, error_model="numpy")
def _advance(
    numbers: np.ndarray, females: float, males: float, capacity: float, ages: np.ndarray, birth: np.ndarray
) -> bool:
    """Take a year's catch, age the survivors and add calves (eqs. 1-4). Return False if the catch cannot be taken."""
    last = ages.shape[1] - 1
    older = mothers = 0.0
    for sex in range(2):
        available = 0.0
        for age in range(last + 1):
            available += ages[SELECTIVITY, age] * numbers[sex, age]
        rate = (males if sex else females) / available
        if not rate < 1.0:
            return False
        arriving = 0.0
        for age in range(last + 1):
            leaving = numbers[sex, age] * (1.0 - rate * ages[SELECTIVITY, age]) * ages[SURVIVAL, age]
            if age == last:
                arriving += leaving
            numbers[sex, age] = arriving
            older += arriving
            if sex == 0:
                mothers += ages[MATURITY, age] * arriving
            arriving = leaving
    crowding = (older / (birth[OLDER_SHARE] * capacity)) ** birth[COMPENSATION]
    fecundity = birth[AT_CAPACITY] + (birth[MAXIMUM] - birth[AT_CAPACITY]) * (1.0 - crowding)
    numbers[0, 0] = numbers[1, 0] = 0.5 * max(fecundity, 0.0) * mothers
    return True


@njit(cache=True, error_model="numpy")
def trajectories(
    removals: np.ndarray, capacities: np.ndarray, ages: np.ndarray, birth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Project each catch history ``removals[set, year, sex]`` from each of its ``capacities[set, column]``.

    Returns the abundance and the males per female at the start of every year and of the year after the last, as
    ``[set, column, year]``. A capacity that cannot bear the catches has NaN in every year.
    """
    sets, columns = capacities.shape
    years = removals.shape[1]
    abundance = np.empty((sets, columns, years + 1))
    ratio = np.empty((sets, columns, years + 1))
    numbers = np.empty((2, ages.shape[1]))
    for i in range(sets):
        for j in range(columns):
            _start(numbers, capacities[i, j], ages)
            for year in range(years + 1):
                abundance[i, j, year], ratio[i, j, year] = _census(numbers, ages)
                if year < years and not _advance(
                    numbers, removals[i, year, 0], removals[i, year, 1], capacities[i, j], ages, birth
                ):
                    for any_year in range(years + 1):
                        abundance[i, j, any_year] = ratio[i, j, any_year] = np.nan
                    break
    return abundance, ratio


@njit(cache=True, error_model="numpy")
def smallest_capacities(removals: np.ndarray, ages: np.ndarray, birth: np.ndarray) -> np.ndarray:
    """Find by bisection the smallest capacity that bears each catch history, erring upwards."""
    smallest = np.empty(removals.shape[0])
    numbers = np.empty((2, ages.shape[1]))
    for i in range(removals.shape[0]):
        low, high = 1.0, np.inf
        for year in range(removals.shape[1]):
            low = max(low, removals[i, year, 0] + removals[i, year, 1])
        while high > low * (1.0 + CAPACITY_PRECISION):
            trial = 16.0 * low if high == np.inf else math.sqrt(low * high)
            _start(numbers, trial, ages)
            possible = True
            for year in range(removals.shape[1]):
                possible = _advance(numbers, removals[i, year, 0], removals[i, year, 1], trial, ages, birth)
                if not possible:
                    break
            low, high = (low, trial) if possible else (trial, high)
        smallest[i] = high
    return smallest


@njit(cache=True, error_model="numpy")
def _normal_females(whales: float, female_share: float, sigma: float, normal: float) -> float:
    """Draw the females among some whales (eq. A.1), leaving neither sex negative."""
    expected = whales * female_share
    return min(max(expected + sigma * math.sqrt(expected) * normal, 0.0), whales)


@njit(cache=True, error_model="numpy")
def _sample(females: float, males: float, uniforms: np.ndarray, autocorrelation: float) -> float:
    """Count the females in a sample without replacement, one whale for each uniform number.

    With probability ``autocorrelation`` a whale has the sex of the one before, if any of that sex are left.
    """
    found = previous = 0.0
    for i in range(uniforms.size):
        chance = (females - found) / (females + males - i)
        if autocorrelation > 0.0 and i > 0 and 0.0 < chance < 1.0:
            chance += autocorrelation * (previous - chance)
        previous = 1.0 if uniforms[i] < chance else 0.0
        found += previous
    return found


@njit(cache=True, error_model="numpy")
def hunt(
    capacities: np.ndarray,
    selectivity: np.ndarray,
    dispersion: np.ndarray,
    rows: np.ndarray,
    fixed: np.ndarray,
    scheme: int,
    autocorrelation: float,
    normals: np.ndarray,
    uniforms: np.ndarray,
    ages: np.ndarray,
    birth: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Generate the sexes of a hunt's catches, once for each capacity, from the same random numbers.

    ``rows[row]`` is the year's position, the catch and the number sexed, in order of year. ``selectivity[capacity,
    row]`` and ``dispersion[row]`` are λ and σ. ``fixed[year, sex]`` is taken as well, as it stands. ``normals`` has two
    columns and a line for each row, and ``uniforms`` a number for each sexed whale.

    Returns the females among the sexed, ``[capacity, row]``, and the removals, ``[capacity, year, sex]``. Where the
    population could not bear the generated catch, the first year's removal of females is NaN.
    """
    found = np.zeros((capacities.size, rows.shape[0]))
    removals = np.zeros((capacities.size, fixed.shape[0], 2))
    numbers = np.empty((2, ages.shape[1]))
    for k in range(capacities.size):
        _start(numbers, capacities[k], ages)
        row = used = 0
        for year in range(fixed.shape[0]):
            ratio = _census(numbers, ages)[1]
            all_females, all_males = fixed[year, 0], fixed[year, 1]
            while row < rows.shape[0] and rows[row, 0] == year:
                catch, sexed = float(rows[row, 1]), rows[row, 2]
                female_share, spread = 1.0 / (1.0 + selectivity[k, row] * ratio), dispersion[row]
                if scheme == APPENDIX:
                    females = np.rint(_normal_females(catch, female_share, spread, normals[row, 0]))
                    found[k, row] = _sample(females, catch - females, uniforms[used : used + sexed], autocorrelation)
                elif scheme == DIRECT:
                    found[k, row] = np.rint(_normal_females(float(sexed), female_share, spread, normals[row, 0]))
                    females = found[k, row] + _normal_females(catch - sexed, female_share, spread, normals[row, 1])
                else:  # Pólya's urn gives the beta-binomial.
                    for i in range(sexed):
                        found[k, row] += uniforms[used + i] * (1.0 + spread * i) < female_share + spread * found[k, row]
                    female_share = (female_share + spread * found[k, row]) / (1.0 + spread * sexed)
                    females = found[k, row] + (catch - sexed) * female_share
                all_females += females
                all_males += catch - females
                used += sexed
                row += 1
            removals[k, year, 0], removals[k, year, 1] = all_females, all_males
            if not _advance(numbers, all_females, all_males, capacities[k], ages, birth):
                removals[k, 0, 0] = np.nan
                break
    return found, removals
