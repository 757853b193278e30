"""Many generated data sets of one design, fitted all at once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.parallel import check_failures, seeded_map
from whalecore.sexratio import deviances, generator, parameters
from whalecore.sexratio.catches import Catches
from whalecore.sexratio.likelihood import Data, Likelihood, Points, Solution

MAX_REPLICATES = 100_000
DISPERSIONS = ("estimated", "fixed", "true")
CURVE_POINTS, CURVES_IN_A_BATCH = 40, 100


@dataclass(frozen=True, eq=False, repr=False)
class Replicates:
    """Generated data sets, as :meth:`Fit.replicate` returns them.

    They have a length, and a slice, a list of positions or a mask picks some of them. Their fits use the true sexes of
    the whole catch, as we take the paper's Appendix to do. :meth:`as_recorded` keeps only those of the sexed whales.

    A data set is drawn again, up to 200 times, if the stock cannot bear it. One that never succeeds has no estimates,
    and ``converged`` is false for it. There is a warning if over 5% fail so, and a ``RuntimeError`` if all do.

    Examples
    --------
    >>> from whalecore import sexratio
    >>> catches = sexratio.example_catches()
    >>> five = sexratio.fit(catches).replicate(5, seed=1, capacity=10_000)
    >>> five.catches(0)
    Catches(1990-2001: 2,400 whales, 720 sexed)
    >>> five.as_recorded().fit().converged.tolist()
    [True, True, True, True, True]
    >>> bool((five.deviance(10_000).deviance >= 0).all())
    True
    >>> "theta" in five.with_model(sexratio.fit(catches, likelihood="beta-binomial")).fit()
    True
    >>> len(sexratio.Replicates.concatenate([five, five[:2]]).replicate(10, seed=2, capacity=10_000))
    70
    """

    _likelihood: Likelihood
    _data: Data
    _true_sigma: np.ndarray  # By set and row of the design.

    def __repr__(self) -> str:
        return f"Replicates({len(self):,} data sets for Model {self._likelihood.design.model})"

    def __len__(self) -> int:
        return len(self._true_sigma)

    def __getitem__(self, which: ArrayLike | slice) -> "Replicates":
        sets = np.atleast_1d(np.arange(len(self))[which])  # type: ignore[index]
        picked = Replicates(self._likelihood, self._data.take(sets), self._true_sigma[sets])
        if "_best" in vars(self):  # Fits that are already made need not be made again.
            vars(picked)["_best"] = Points(*(array[sets] for array in self._best))
        return picked

    @property
    def females(self) -> np.ndarray:
        """The females among the sexed whales, by data set and row of :meth:`Fit.hunt`."""
        return self._data.females.copy()

    @staticmethod
    def concatenate(parts: Iterable["Replicates"]) -> "Replicates":
        """Put collections of data sets of the same hunt end to end. They take the model of the first."""
        listed = [checks.instance("each of parts", part, Replicates) for part in parts]
        if not listed:
            raise InputError("parts must hold at least one Replicates.")
        for part in listed[1:]:
            _check_same_hunt(listed[0]._likelihood, part._likelihood)
        data = Data.stack(part._data for part in listed)
        return Replicates(listed[0]._likelihood, data, np.concatenate([part._true_sigma for part in listed]))

    def catches(self, index: int) -> Catches:
        """Return one data set as a catch file would hold it. Generated surveys are no part of that."""
        index = checks.whole("index", index, at_least=0, at_most=len(self) - 1)
        if not self._drawn[index]:
            raise InputError("The stock could bear none of the generated catches; draw from a larger capacity.")
        return self._likelihood.design.catches_with(self._data.females[index])

    def as_recorded(self) -> "Replicates":
        """Return the data sets as an analyst has them: the unsexed whales take the sex ratio of their period."""
        removals = self._likelihood.design.removals(self._data.females)
        removals[~self._drawn] = np.nan
        return replace(self, _data=self._data._replace(removals=removals))

    def with_model(self, fit: results.Result) -> "Replicates":
        """Return the same data sets, to be fitted with the model and options of another fit to the same hunt."""
        if not isinstance(solution := getattr(fit, "solution", None), Solution):
            raise InputError(f"fit must be a sexratio.Fit, not {type(fit).__name__}")
        _check_same_hunt(self._likelihood, solution.likelihood)
        return replace(self, _likelihood=solution.likelihood)

    def fit(self, capacity: float | None = None) -> pd.DataFrame:
        """Fit every data set, with *K* free or held at ``capacity``.

        Returns
        -------
        pandas.DataFrame
            A row for each data set, with ``capacity``, ``at_limit``, ``smallest_capacity``, ``log_likelihood`` and
            ``converged`` as in a :class:`Fit`, and ``abundance`` and ``depletion`` at the start of the last year.
            ``on_limit`` says whether any other parameter is on a limit of the search. The estimates follow under
            their names and periods, as in ``table["lambda", "early"]``. If ``capacity`` cannot bear a data set's
            catches, its log-likelihood is minus infinity and it has no estimates.
        """
        drawn = self._those_drawn()
        if capacity is None:
            points = drawn._best
        else:
            points = self._likelihood.at(drawn._data, drawn._column(capacity)).pick(np.zeros(len(drawn), int))
        return self._with_failed_rows(drawn._table(points))

    def deviance(self, capacity: float, *, search: str = "global", dispersion: str = "estimated") -> pd.DataFrame:
        """Fit every data set with *K* held at ``capacity`` and with *K* free, and compare the two.

        Parameters
        ----------
        capacity : float
        search : {"global", "local"}
            As for :func:`lower_bounds`.
        dispersion : {"estimated", "fixed", "true"}
            σ is estimated in both fits, held at the data set's own best value, or held at the value that generated it.
            With ``dispersion="fixed"``, :func:`lower_bounds` treats the data in the second way and its replicates in
            the third.

        Returns
        -------
        pandas.DataFrame
            The table of :meth:`fit` for the fits with *K* held, then ``deviance``, ``best_capacity`` and
            ``best_converged``. The deviance is infinite if ``capacity`` cannot bear the catches.
        """
        run_search = deviances.SEARCHES[checks.choice("search", search, list(deviances.SEARCHES))]
        drawn = self._those_drawn()
        data = drawn._holding(checks.choice("dispersion", dispersion, DISPERSIONS))
        with np.errstate(invalid="ignore"):  # An impossible capacity has no finite likelihood to subtract.
            profile = run_search(self._likelihood, data, drawn._column(capacity), drawn._smallest)
            deviance = np.where(np.isinf(profile.at.value[:, 0]), np.inf, profile.deviance[:, 0])
        table = drawn._table(profile.at.pick(np.zeros(len(drawn), int)))
        table |= {("deviance", ""): deviance, ("best_capacity", ""): profile.best.capacity}
        return self._with_failed_rows(table | {("best_converged", ""): profile.best.converged})

    def replicate(
        self, count: int, seed: int | np.random.Generator = 1, *, capacity: float, sampling: str = "direct"
    ) -> "Replicates":
        """Do what :meth:`Fit.replicate` does for the best fit of each data set, as a test of ``capacity`` needs.

        The ``count`` replicates of the first data set come first, then those of the second, and so on.

        Raises
        ------
        InputError
            If ``capacity`` cannot bear the catches of every data set.
        """
        count = checks.whole("count", count, at_least=1, at_most=MAX_REPLICATES)
        if not len(self) or not self._drawn.all():
            raise InputError("There are no data sets to replicate, or some could not be generated.")
        how = generator.checked_sampling(self._likelihood, sampling, 0.0)
        held = self._likelihood.at(self._holding("fixed"), self._column(capacity))
        if impossible := np.isinf(held.value).sum():
            raise InputError(f"A capacity of {capacity:,.0f} cannot bear the catches of {impossible} of the data sets.")
        truths = np.repeat([self._likelihood.by_row(x) for x in held.parameters[:, 0]], count, axis=0)
        return draw(self._likelihood, capacity, truths[:, 0], truths[:, 1], checks.generator(seed), **how)

    @property
    def _drawn(self) -> np.ndarray:
        return ~np.isnan(self._data.removals[:, 0, 0])

    def _those_drawn(self) -> "Replicates":
        return self if self._drawn.all() else self[self._drawn]

    def _column(self, capacity: float) -> np.ndarray:
        return np.full((len(self), 1), deviances.checked_capacity("capacity", capacity))

    @cached_property
    def _smallest(self) -> np.ndarray:
        return self._likelihood.dynamics.smallest_capacities(self._data.removals)

    @cached_property
    def _best(self) -> Points:
        return self._likelihood.profile(self._data, np.zeros((len(self), 0)), self._smallest).best

    def _holding(self, dispersion: str) -> Data:
        """The data sets, each with the values at which its σ are to be held."""
        if dispersion == "estimated":
            return self._data
        if dispersion == "fixed":
            return self._data._replace(dispersions=self._best.parameters[:, self._likelihood.is_dispersion])
        design = self._likelihood.design
        periods = [period for block in design.blocks for period in block.periods]
        sigma = self._true_sigma[:, [np.argmax(design.rows.period == period) for period in periods]]
        return self._data._replace(dispersions=parameters.internal("theta" if design.beta_binomial else "sigma", sigma))

    def _table(self, points: Points) -> dict[parameters.Name, np.ndarray]:
        likelihood, removals, possible = self._likelihood, self._data.removals, np.isfinite(points.value)
        abundance = likelihood.dynamics.project(removals, points.capacity[:, None])[0][:, 0, -2]
        x, (lower, upper) = np.where(possible[:, None], points.parameters, np.nan), likelihood.limits
        columns = {
            "capacity": points.capacity,
            "at_limit": points.capacity >= likelihood.upper_capacity,
            "smallest_capacity": self._smallest,
            "abundance": abundance,
            "depletion": abundance / points.capacity,
            "log_likelihood": -points.value,
            "converged": points.converged & possible,
            "on_limit": (((x <= lower) | (x >= upper)) & (lower < upper)).any(axis=1),
        }
        with np.errstate(invalid="ignore"):
            estimates = parameters.estimates(likelihood.design, x.T)
        return {(name, ""): values for name, values in columns.items()} | estimates

    def _with_failed_rows(self, table: dict[parameters.Name, np.ndarray]) -> pd.DataFrame:
        """A table of the data sets that were drawn, with an empty row for each that was not."""
        columns = {}
        for name, values in table.items():
            columns[name] = np.zeros(len(self), bool) if values.dtype == bool else np.full(len(self), np.nan)
            columns[name][self._drawn] = values
        return pd.DataFrame(columns).rename_axis("replicate")


def draw(
    likelihood: Likelihood,
    capacity: float,
    selectivity: np.ndarray,
    sigma: np.ndarray,
    rng: np.random.Generator,
    *,
    sampling: str,
    autocorrelation: float,
) -> Replicates:
    """Generate a data set from each line of ``selectivity[set, row]`` and ``sigma[set, row]``."""
    parts, truths = [], np.hstack([selectivity, sigma])
    # Neighbouring sets that have the same truth are drawn in one call, which is quicker.
    firsts = np.flatnonzero(np.r_[True, np.diff(truths, axis=0).any(axis=1)])
    for first, count in zip(firsts, np.diff([*firsts, len(truths)]), strict=True):
        truth = np.array([capacity]), selectivity[first, None], sigma[first]
        parts.append(generator.Generator(likelihood, *truth, sampling, autocorrelation).draw(rng, count)[0])
    drawn = Replicates(likelihood, Data.stack(parts), np.array(sigma))
    if len(drawn) > 1:  # A lone data set's failure is raised when it is used.
        check_failures([deviances.NOT_BORNE] * int((~drawn._drawn).sum()), len(drawn), "simulation")
    return drawn


def deviance_curves(replicates: Replicates, dispersion: str) -> deviances.Curves:
    """Compute the profile deviance of each data set below its best capacity."""
    if not len(replicates) or not replicates._drawn.all():
        raise InputError("There are no data sets to bound, or some could not be generated; leave those out.")
    batches = [replicates[first : first + CURVES_IN_A_BATCH] for first in range(0, len(replicates), CURVES_IN_A_BATCH)]
    done = seeded_map(partial(_batch_of_curves, dispersion), batches, seed=0, label="Batches of deviance curves")
    if done.failures:
        raise RuntimeError(f"{len(done.failures)} batches of curves failed, the first with {done.failures[0][1]}")
    parts = zip(*((part.reach, part.deviance, part.smallest) for part in done.values), strict=True)
    reach, deviance, smallest = map(np.concatenate, parts)
    return deviances.Curves(reach, deviance, smallest, replicates._likelihood.upper_capacity)


def _batch_of_curves(dispersion: str, batch: Replicates, _: np.random.Generator) -> deviances.Curves:
    return deviances.observe(batch._likelihood, batch._holding(dispersion), batch._best.capacity, CURVE_POINTS)


def _check_same_hunt(one: Likelihood, other: Likelihood) -> None:
    if not (
        np.array_equal(one.design.counts, other.design.counts)
        and np.array_equal(one.design.years, other.design.years)
        and np.array_equal(one.surveys.year_positions, other.surveys.year_positions)
    ):
        raise InputError("These are not of the same hunt: the years, catches, numbers sexed and surveys must match.")
