"""West Greenland: why Model 3 is hard to fit, and whether fewer parameters would do."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from whalecore import book, sexratio
from whalecore.book.datasets import greenland, greenland_spread
from whalecore.sexratio import parameters
from whalecore.sexratio.design import LOGIT_LIMIT
from whalecore.sexratio.generator import imitate
from whalecore.sexratio.likelihood import Data, Likelihood

PAPERS_CRITERION = 1e-3
MANY_STARTS = 100
PROFILE_POINTS = 13


def series() -> tuple[sexratio.Catches, str]:
    """Catches that can support Model 3, and what a caption should call them."""
    return (greenland.catches(), greenland.PART) if "3" in greenland.fits() else (greenland.stand_in(), "simulated")


def fit(**changes: object) -> sexratio.Fit:
    """Model 3 fitted to those catches."""
    return greenland.fit_of(series()[0], "3", **changes)


def bounds(**changes: Any) -> sexratio.Bounds:
    """The bounds of Model 3 on those catches, with some arguments changed."""
    if "3" in greenland.fits():
        return greenland.variant("3", **changes)
    return greenland.bounds_of(greenland.stand_in(), "3", greenland.variant_replicates("3"), **changes)


def hard_capacity() -> float:
    """The capacity at which the paper counts its failures, unless it is too near the smallest for these catches."""
    return max(book.printed_value("greenland.t1.K.3.q05"), round(1.1 * fit().smallest_capacity, -2))


@book.cached
def replicates() -> tuple[Likelihood, Data, np.ndarray]:
    """The Appendix's replicates of Model 3 at that capacity, and a column that holds it for each."""
    best, count = fit(), book.replicates(1000, quick=20)
    source = imitate(best._likelihood, best._data, best._best.parameters[0], np.array([hard_capacity()]))
    data = source.draw(np.random.default_rng(book.seed("greenland-convergence")), count)[0]
    return best._likelihood, data, np.tile(source.capacities, (count, 1))


@book.cached
def refits(one_start: bool = False, as_read: bool = False) -> pd.DataFrame:
    """For each replicate: the paper's two fits, and whether the one at the true capacity ends on a limit.

    With ``one_start``, that fit starts only from the printed movement. With ``as_read``, the fits know the sex of the
    sexed whales alone, as those to the data do.
    """
    likelihood, data, true = replicates()
    likelihood = likelihood.holding(likelihood.is_dispersion, np.log(fit().parameters.estimate["sigma"].to_numpy()))
    if one_start:
        printed, ends = greenland.printed_parameters("3"), np.array(likelihood.design.blocks[-1].ends)
        logits = [printed[f"alpha_{sex}"] + printed[f"beta_{sex}"] * ends for sex in "fm"]
        likelihood = replace(likelihood, shapes=np.reshape(logits, (1, -1)))
    if as_read:
        data = greenland_spread.as_read(likelihood, data)
    parts = np.array_split(np.arange(len(true)), -(-len(true) // 250))
    return pd.concat(greenland.run(partial(_refit, likelihood, data, true), parts, "Model 3"), ignore_index=True)


def _refit(likelihood: Likelihood, data: Data, true: np.ndarray, sets: np.ndarray, _: object) -> pd.DataFrame:
    with np.errstate(invalid="ignore"):  # As read, a replicate's catches can rule out its true capacity.
        profile = likelihood.climb(data.take(sets), true[sets])
        deviance = np.nan_to_num(profile.deviance[:, 0], nan=np.inf, posinf=np.inf)
    logits = [name.startswith("logit") for name, _period in parameters.names(likelihood.design)]
    return pd.DataFrame(
        {
            "deviance": deviance,
            "fixed_converged": profile.at.converged[:, 0],
            "free_converged": profile.best.converged,
            "on_limit": (np.abs(profile.at.parameters[:, 0, logits]) >= LOGIT_LIMIT).any(axis=1),
        }
    )


@book.cached
def many_starts() -> pd.DataFrame:
    """For the first replicates: how much log-likelihood many random starts add to the book's two fits."""
    likelihood, data, true = replicates()
    sets = np.arange(book.replicates(60, quick=4))
    shapes = np.random.default_rng(book.seed("greenland-starts")).uniform(-LOGIT_LIMIT, LOGIT_LIMIT, (MANY_STARTS, 4))
    wide = replace(likelihood, shapes=np.vstack([likelihood.shapes, shapes]))
    few, many = (one.profile(data.take(sets), true[sets]) for one in (likelihood, wide))
    return pd.DataFrame({"fixed": (few.at.value - many.at.value)[:, 0], "free": few.best.value - many.best.value})


def as_printed(x: np.ndarray, time: np.ndarray, south: np.ndarray, *data: np.ndarray) -> tuple[float, np.ndarray]:
    """Model 3's later -ln L and its gradient in the paper's terms: two ln λ, then α and β for each sex.

    ``data`` is the males per female, the whales sexed and the females found. Each σ takes its closed form.
    """
    ratio, sexed, females = data
    sign = 1 - 2 * south
    female, male = sign * (x[2] + x[3] * time), sign * (x[4] + x[5] * time)
    share = expit(log_expit(female) - log_expit(male) - x[south] - np.log(ratio))
    expected = np.maximum(sexed * share, 1e-100)
    variance = (np.bincount(south, (females - expected) ** 2 / expected) / np.bincount(south))[south]
    pull = 0.5 * (1 - share) * ((females**2 / expected - expected) / variance - 1)
    by_female, by_male = -pull * sign * expit(-female), pull * sign * expit(-male)
    gradient = [*np.bincount(south, pull), by_female.sum(), by_female @ time, by_male.sum(), by_male @ time]
    return 0.5 * np.sum(1 + np.log(variance * expected)), np.array(gradient)


@book.cached
def quasi_newton() -> pd.DataFrame:
    """The first replicates fitted by SciPy's BFGS from the paper's estimates, with the year as it is and centred."""
    likelihood, data, true = replicates()
    printed = greenland.printed_parameters("3")
    start = np.r_[np.log(printed[["lambda_nwcw", "lambda_sw"]]), printed[["alpha_f", "beta_f", "alpha_m", "beta_m"]]]
    work = partial(_quasi_newton, likelihood, data, true, start)
    done = greenland.run(work, range(book.replicates(150, quick=6)), "BFGS")
    return pd.DataFrame([row for rows in done for row in rows])


def _quasi_newton(
    likelihood: Likelihood, data: Data, true: np.ndarray, start: np.ndarray, index: int, _: object
) -> list[dict[str, object]]:
    block, one, capacity = likelihood.design.blocks[-1], data.take(np.array([index])), true[:1]
    rows = likelihood.design.rows.iloc[block.rows].assign(south=block.stratum).query("sexed > 0")
    ratio = likelihood.dynamics.project(one.removals, capacity)[1][0, 0, likelihood.design.counts[rows.index, 0]]
    year, observed = (
        rows.year.to_numpy(float),
        (rows.south.to_numpy(), ratio, rows.sexed.to_numpy(), one.females[0, rows.index]),
    )
    alone = replace(likelihood, design=replace(likelihood.design, blocks=(block,)))
    best = alone.at(one, capacity)
    ours = parameters.estimates(alone.design, best.parameters[0, 0])
    slopes = [ours[f"{name}_{sex}", block.periods[0]] for sex in ("females", "males") for name in ("alpha", "beta")]
    again = as_printed(np.r_[np.log([ours["lambda", period] for period in block.periods]), slopes], year, *observed)[0]
    found = []
    for form, origin, unit in (("as printed", 0.0, 1.0), ("centred", year.mean(), year.std())):
        x = start.copy()
        x[[2, 4]], x[[3, 5]] = x[[2, 4]] + origin * x[[3, 5]], unit * x[[3, 5]]
        for _attempt in range(2):  # The paper restarts a search that has not converged.
            with np.errstate(all="ignore"):
                result = minimize(
                    as_printed, x, ((year - origin) / unit, *observed), "BFGS", True, tol=PAPERS_CRITERION
                )
            x = result.x
        ends = (np.array(block.ends) - origin) / unit
        found.append(
            {
                "form": form,
                "failed": not np.abs(result.jac).max() < PAPERS_CRITERION,
                "beyond": np.abs(x[[2, 4]] + np.outer(ends, x[[3, 5]])).max() > LOGIT_LIMIT,
                "shortfall": result.fun - best.value.item(),
                "disagreement": abs(again - best.value.item()),
            }
        )
    return found


@book.cached
def profiles(capacity: float) -> dict[tuple[str, str], pd.Series]:
    """The profile deviance of each of Model 3's parameters at one capacity."""
    held, found = fit(capacity=capacity), {}
    values = parameters.estimates(held._likelihood.design, held._best.parameters[0])
    steps = np.linspace(-1, 1, book.replicates(PROFILE_POINTS, quick=5))
    for name in parameters.names(held._likelihood.design):
        grid = LOGIT_LIMIT * steps if name[0].startswith("logit") else values[name] * np.exp(0.5 * steps)
        found[name] = held.profile(*name, grid)
    return found


def sigma_profile_gap(capacity: float) -> float:
    """The largest gap between the first σ's profile and its closed form with the other parameters left as they are."""
    name, curve = next(item for item in profiles(capacity).items() if item[0][0] == "sigma")
    years = (fit(capacity=capacity).fitted.period == name[1]).sum()
    ratio = curve.index.to_numpy() / curve.index[len(curve) // 2]
    return np.abs(curve.to_numpy() - years * (2 * np.log(ratio) + ratio**-2 - 1)).max()


@book.cached
def parsimony() -> pd.DataFrame:
    """Models 3, 3m and 4b at the upper limit of K, fitted to stand-ins drawn from the printed Model 3."""
    catches, seed = greenland.stand_in(), book.seed("greenland-parsimony")
    models = {name: greenland.fit_of(catches, "3", model=name)._likelihood for name in ("3", "3m", "4b")}
    rng, sources = np.random.default_rng(seed), greenland_spread.printed_sources(models["3"], "3", seed)
    data = greenland_spread.as_read(models["3"], Data(*greenland_spread.join([one.draw(rng)[0] for one in sources])))
    columns = {}
    for name, likelihood in models.items():
        points = likelihood.at(data, np.full((len(sources), 1), likelihood.upper_capacity))
        lower, upper = likelihood.limits
        x, free = points.parameters[:, 0], lower < upper
        columns[name, "log_likelihood"] = -points.value[:, 0]
        columns[name, "aic"] = 2 * points.value[:, 0] + 2 * free.sum()
        columns[name, "parameters"] = np.full(len(x), free.sum())
        columns[name, "on_limit"] = (((x <= lower) | (x >= upper)) & free).any(axis=1)
    return pd.DataFrame(columns)
