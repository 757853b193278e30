"""Compiled kernels that move a population through the years, under known or generated catches.

``ages`` has one column for each age and the five rows named below. ``birth`` holds the birth rate at carrying capacity,
the maximum birth rate, the degree of compensation, and the share of the unexploited population that is aged 1 or more.
Sex is always indexed females first.

Several stocks are projected side by side, which lets the compiler vectorise the loops. They are held in
``numbers[sex, age, stock]`` and ``state[row, stock]``. A stock that cannot bear a catch turns to NaN.
"""

import math

import numpy as np

from whalecore import vectormath
from whalecore.vectormath import compiled, exponentiate, take_logs

SURVIVAL, SELECTIVITY, MATURITY, EQUILIBRIUM, RATIO_WEIGHT = range(5)
AT_CAPACITY, MAXIMUM, COMPENSATION, OLDER_SHARE = range(4)
# The rows of ``state``. AVAILABLE, ENCOUNTERED and CATCH each take two rows, for females and males. The first is the
# numbers weighted by selectivity, and the second gives the sex ratio that the hunt meets (see ``solve_dynamics``).
# CATCH is overwritten with the exploitation rate. DENSITY and LOGS are workspace for the density dependence.
TOTAL, MOTHERS, AVAILABLE, ENCOUNTERED, CATCH, DENSITY, LOGS, STATE_ROWS = 0, 1, 2, 4, 6, 8, 9, 10
APPENDIX, DIRECT, BETA_BINOMIAL = range(3)
SIDE_BY_SIDE = 64  # Stocks projected together: few enough to stay in the processor's L1 cache.


@compiled()
def _census(numbers: np.ndarray, state: np.ndarray, ages: np.ndarray) -> None:
    """Sum the numbers N(sex, a) over ages: in all, and weighted by maturity, by selectivity and as the hunt meets them.

    A loop that wrote to more rows at once would not be vectorised.
    """
    stocks = state.shape[1]
    state[:CATCH] = 0.0
    for age in range(ages.shape[1]):
        mothers, females, mature = state[MOTHERS], numbers[0, age], ages[MATURITY, age]
        for k in range(stocks if mature else 0):
            mothers[k] += mature * females[k]
    for sex in range(2):
        total, available, encountered = state[TOTAL], state[AVAILABLE + sex], state[ENCOUNTERED + sex]
        for age in range(ages.shape[1]):
            whales, selected, weight = numbers[sex, age], ages[SELECTIVITY, age], ages[RATIO_WEIGHT, age]
            for k in range(stocks):
                count = whales[k]
                total[k] += count
                available[k] += selected * count
                encountered[k] += weight * count


@compiled(allocates=True)
def _start(capacities: np.ndarray, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``numbers`` and ``state`` at the unexploited equilibrium (eq. 5): N(sex, a) = K × the stable share."""
    numbers, state = np.zeros((2, ages.shape[1], capacities.size)), np.zeros((STATE_ROWS, capacities.size))
    for age in range(ages.shape[1]):
        for k in range(capacities.size):
            numbers[0, age, k] = numbers[1, age, k] = capacities[k] * ages[EQUILIBRIUM, age]
    _census(numbers, state, ages)
    return numbers, state


@compiled(vectormath)
def _advance(
    numbers: np.ndarray, state: np.ndarray, capacities: np.ndarray, ages: np.ndarray, birth: np.ndarray
) -> None:
    """Take the catch C that ``state`` holds, age the survivors and add calves (eqs. 1-4).

    N(a + 1) = N(a) (1 − F S(a)) s(a), where F = C / Σ S(a) N(a), S is the selectivity and s the survival. Each mature
    female has b_K + (b_max − b_K) (1 − (N / K)^z) calves, where N and K count whales aged 1 or more.
    """
    stocks, last = capacities.size, ages.shape[1] - 1
    for sex in range(2):
        rate, available = state[CATCH + sex], state[AVAILABLE + sex]
        for k in range(stocks):
            share = rate[k] / available[k]
            rate[k] = share if share < 1.0 else np.nan
        for age in range(last, -1, -1):
            selected, survival = ages[SELECTIVITY, age], ages[SURVIVAL, age]
            whales, older = numbers[sex, age], numbers[sex, min(age + 1, last)]
            if age == last:
                for k in range(stocks):
                    whales[k] *= (1.0 - rate[k] * selected) * survival
            else:
                for k in range(stocks):
                    older[k] += whales[k] * (1.0 - rate[k] * selected) * survival
                    whales[k] = 0.0
    _census(numbers, state, ages)
    total, density, logs, older_share = state[TOTAL], state[DENSITY], state[LOGS], birth[OLDER_SHARE]
    for k in range(stocks):
        density[k] = total[k] / (older_share * capacities[k])
    take_logs(density, logs)
    exponentiate(logs, birth[COMPENSATION], density)
    least, rise, mothers = birth[AT_CAPACITY], birth[MAXIMUM] - birth[AT_CAPACITY], state[MOTHERS]
    for sex in range(2):  # Calves are neither mature nor selected.
        calves, encountered, weight = numbers[sex, 0], state[ENCOUNTERED + sex], ages[RATIO_WEIGHT, 0]
        for k in range(stocks):
            calves[k] = 0.5 * max(least + rise * (1.0 - density[k]), 0.0) * mothers[k]
        for k in range(stocks):
            total[k] += calves[k]
            encountered[k] += weight * calves[k]


@compiled(vectormath, allocates=True)
def trajectories(
    removals: np.ndarray, sets: np.ndarray, capacities: np.ndarray, ages: np.ndarray, birth: np.ndarray, since: int
) -> np.ndarray:
    """Project each of ``capacities[stock]`` through its catch history, ``removals[sets[stock], year, sex]``.

    Returns the abundance and the males per female, each as ``[stock, year]``, at the start of every year from the
    position ``since`` on, and of the year after the last.
    """
    years = removals.shape[1]
    paths = np.empty((2, capacities.size, years + 1 - since))
    for first in range(0, capacities.size, SIDE_BY_SIDE):
        some = capacities[first : first + SIDE_BY_SIDE]
        numbers, state = _start(some, ages)
        for year in range(years + 1):
            for k in range(some.size if year >= since else 0):
                paths[0, first + k, year - since] = state[TOTAL, k]
                paths[1, first + k, year - since] = state[ENCOUNTERED + 1, k] / state[ENCOUNTERED, k]
            if year < years:
                for k in range(some.size):
                    catches = removals[sets[first + k], year]
                    state[CATCH, k], state[CATCH + 1, k] = catches[0], catches[1]
                _advance(numbers, state, some, ages, birth)
    return paths


@compiled()
def _normal_females(whales: float, female_share: float, sigma: float, normal: float) -> float:
    """Draw the females among n whales as n p + σ √(n p) Z (eq. A.1), leaving neither sex negative."""
    expected = whales * female_share
    return min(max(expected + sigma * math.sqrt(expected) * normal, 0.0), whales)


@compiled()
def _sample(females: float, whales: float, uniforms: np.ndarray, autocorrelation: float) -> float:
    """Count the females in a sample without replacement: whale i is female with the chance (F − found) / (n − i).

    With probability ``autocorrelation`` a whale has the sex of the one before, if any of that sex are left.
    """
    if autocorrelation == 0.0:  # The same draw with no division in the loop, which saves a tenth of a simulation.
        left = int(females)
        for i in range(uniforms.size):
            left -= int(uniforms[i] * (whales - i)) < left
        return females - left
    found = previous = 0.0
    for i in range(uniforms.size):
        chance = (females - found) / (whales - i)
        if i > 0 and 0.0 < chance < 1.0:
            chance += autocorrelation * (previous - chance)
        previous = 1.0 if uniforms[i] < chance else 0.0
        found += previous
    return found


@compiled(vectormath, allocates=True)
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
    row]`` and ``dispersion[row]`` are λ and σ. ``fixed[year, sex]`` is also removed, unchanged. ``normals`` has two
    columns and a line for each row, and ``uniforms`` a number for each sexed whale.

    Returns the females among the sexed, as ``[capacity, row]``, and the catches, as ``[capacity, year, sex]``. Where
    a stock could not bear them, the first year's removal of females is NaN.
    """
    found, removals = np.zeros((capacities.size, len(rows))), np.zeros((capacities.size, len(fixed), 2))
    numbers, state = _start(capacities, ages)
    row = used = 0
    for year in range(fixed.shape[0]):
        for k in range(capacities.size):
            removals[k, year, 0], removals[k, year, 1] = fixed[year, 0], fixed[year, 1]
        while row < rows.shape[0] and rows[row, 0] == year:
            catch, sexed, spread = float(rows[row, 1]), rows[row, 2], dispersion[row]
            for k in range(capacities.size):
                female_share = 1.0 / (1.0 + selectivity[k, row] * (state[ENCOUNTERED + 1, k] / state[ENCOUNTERED, k]))
                seen = 0.0
                if math.isnan(female_share):
                    females = 0.0
                elif scheme == APPENDIX:
                    females = np.rint(_normal_females(catch, female_share, spread, normals[row, 0]))
                    seen = _sample(females, catch, uniforms[used : used + sexed], autocorrelation)
                elif scheme == DIRECT:
                    seen = np.rint(_normal_females(float(sexed), female_share, spread, normals[row, 0]))
                    females = seen + _normal_females(catch - sexed, female_share, spread, normals[row, 1])
                else:  # Pólya's urn gives the beta-binomial.
                    for i in range(sexed):
                        seen += uniforms[used + i] * (1.0 + spread * i) < female_share + spread * seen
                    females = seen + (catch - sexed) * ((female_share + spread * seen) / (1.0 + spread * sexed))
                found[k, row] = seen
                removals[k, year, 0] += females
                removals[k, year, 1] += catch - females
            used += sexed
            row += 1
        for k in range(capacities.size):
            state[CATCH, k], state[CATCH + 1, k] = removals[k, year, 0], removals[k, year, 1]
        _advance(numbers, state, capacities, ages, birth)
    for k in range(capacities.size):
        if math.isnan(state[TOTAL, k]):
            removals[k, 0, 0] = np.nan
    return found, removals
