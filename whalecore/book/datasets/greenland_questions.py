"""West Greenland: the generator's variability, the early data, and a covariate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from whalecore import book
from whalecore.book.datasets import greenland, greenland_spread
from whalecore.sexratio.generator import Generator, imitate
from whalecore.sexratio.population import solve_dynamics

AUTOCORRELATIONS = (0.0, 0.2, 0.4, 0.6, 0.8)
COVARIATE = "temperature"


def best_source() -> Generator:
    """The Appendix's generator at the main analysis's best fit."""
    fit = greenland.fits()[greenland.main_case()]
    return imitate(fit._likelihood, fit._data, fit._best.parameters[0], np.array([fit.capacity]))


@book.cached
def scatter(sampling: str = "appendix", autocorrelation: float = 0.0) -> pd.DataFrame:
    """By period, the σ of generated data about their expectation (the second eq. 7), and its Monte Carlo error."""
    source = replace(best_source(), sampling=sampling, autocorrelation=autocorrelation)
    rng, rows = np.random.default_rng(book.seed("greenland-scatter")), source.likelihood.design.rows
    fitted = greenland.fits()[greenland.main_case()].fitted
    females = source.draw(rng, book.replicates(1000, quick=100))[0].females[:, rows.sexed > 0]
    squares = pd.DataFrame(((females - fitted.expected.to_numpy()) ** 2).T).div(fitted.expected, axis=0)
    variances = squares.groupby(fitted.period.to_numpy(), sort=False).mean()
    sigma = np.sqrt(variances.mean(axis=1))
    return pd.DataFrame({"sigma": sigma, "error": variances.sem(axis=1) / (2 * sigma)}).rename_axis("period")


def variability() -> pd.DataFrame:
    """By period: σ in the data, what each generator delivers, and the closed form for the Appendix's."""
    fit, source = greenland.fits()[greenland.main_case()], best_source()
    rows = source.likelihood.design.rows.assign(sigma=source.dispersion).query("sexed > 0").reset_index(drop=True)
    part, male = rows.sexed / rows.catch, 1 - fit.fitted.expected / rows.sexed
    # The whole catch's variance scaled down to the sample, and the hypergeometric variance of drawing that sample.
    variance = part * rows.sigma**2 + (rows.catch - rows.sexed) / (rows.catch - 1).clip(1) * (
        male - rows.sigma**2 / rows.catch
    )
    periods = (
        rows.assign(part=part, variance=variance).groupby("period", sort=False)[["part", "sigma", "variance"]].mean()
    )
    appendix, direct = scatter(), scatter("direct")
    return periods.assign(
        formula=np.sqrt(periods.variance),
        appendix=appendix.sigma,
        direct=direct.sigma,
        error=np.maximum(appendix.error, direct.error),
    )


def autocorrelated() -> pd.DataFrame:
    """The generated σ over the data's, by autocorrelation and period."""
    sigmas = pd.DataFrame({rho: scatter("appendix", rho).sigma for rho in AUTOCORRELATIONS})
    return sigmas.div(variability().sigma, axis=0).T.rename_axis("autocorrelation")


def without_early() -> pd.DataFrame:
    """Model 4b and each stratum of Model 5, with and without the early Greenlandic period in the likelihood."""
    variants = {}
    for case, fit in greenland.fits().items():
        if case != "3":
            variants[greenland.NAMES[case]] = greenland.variant(case)
            early = greenland.roles(fit._likelihood.design).get("early")
            if early in set(greenland.catches().table.period):
                variants[f"{greenland.NAMES[case]}, without the early data"] = greenland.variant(case, ignore=(early,))
    return greenland.summarise(variants)


def temperatures() -> pd.Series:
    """A made-up series: a warming trend with large swings from year to year. It imitates no real one."""
    years = np.arange(int(greenland.assumed("later_first_year")), int(greenland.assumed("last_year")) + 1)
    swings = np.random.default_rng(int(greenland.assumed("example_seed"))).normal(0, 0.5, years.size)
    return pd.Series(np.linspace(1, 2.5, years.size) + swings, years)


@book.cached
def covariate_trials() -> pd.DataFrame:
    """Data in which SW's λ follows the made-up temperature, fitted at the true K with that driver and with the year."""
    catches, rng = greenland.stand_in(), np.random.default_rng(book.seed("greenland-covariate"))
    drivers = {"temperature": temperatures(), "year": None, "control": temperatures().index.to_series() * 2.0 + 3}
    models = {name: greenland.fit_of(catches, "4b", covariate=by)._likelihood for name, by in drivers.items()}
    warm, values = models["temperature"], greenland.printed_parameters("4b_age")
    selectivity, sigma = greenland.by_row(warm.design.rows, values)
    block = warm.design.blocks[-1]
    selectivity[block.rows] = block.selectivity(np.log(values[["lambda_87", "lambda_06"]].to_numpy()))
    source = greenland.drawing(warm, warm.upper_capacity, selectivity, sigma)
    data, columns = greenland_spread.as_read(warm, source.draw(rng, greenland_spread.count())[0]), {}
    for name, likelihood in models.items():
        points = likelihood.at(data, np.full((len(data.females), 1), warm.upper_capacity))
        columns[name, "log_likelihood"] = -points.value[:, 0]
        for label, column in zip(("first", "last", "sigma"), np.exp(points.parameters[:, 0, -3:]).T, strict=True):
            columns[name, label] = column
    return pd.DataFrame(columns)


def supplied_covariate() -> pd.DataFrame | None:
    """Model 4b driven by the year and by a reader's ``temperature`` column, if their catch file has one."""
    if "4b" not in greenland.fits() or COVARIATE not in greenland.catches()._source.frame:
        return None
    return greenland.summarise(
        {"Year": greenland.variant("4b"), "Temperature": greenland.variant("4b", covariate=COVARIATE)}
    )


def most_births(msyr: float) -> float:
    """The greatest birth rate that the calibrated life history needs for an MSYR."""
    return solve_dynamics(greenland.life_history(), msyr).birth[1]
