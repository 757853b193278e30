"""A catch limit, as a quantile of the posterior of the catch control law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.reader import Renamed, Source
from whalecore.rmp import reading
from whalecore.rmp.posterior import PROTECTION, Posterior, posterior


@dataclass(frozen=True, repr=False, eq=False)
class CatchLimit(results.Result):
    """The result of :func:`catch_limit`.

    Attributes
    ----------
    year, quantile
        The year of the limit, and the quantile of the posterior that it is.
    problems, notes, unused_columns : tuple of str
        What is improbable in the files, what was mended or left out, and the headings that played no part.
    """

    year: int
    quantile: float
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    unused_columns: tuple[str, ...]
    _posterior: Posterior

    @property
    def limit(self) -> float:
        """The catch limit, in whales a year."""
        return self.at(self.quantile)

    def at(self, quantile: float) -> float:
        """The limit at another quantile of the same posterior."""
        return self._posterior.quantile(self._posterior.limit, checks.number("quantile", quantile, above=0, below=1))

    def summary(self) -> pd.DataFrame:
        """One row: the ``limit``, and the posterior medians of ``abundance`` and ``depletion`` as the year starts.

        ``chance_protected`` is the probability that depletion is below 0.54, where the control law gives no catch.
        """
        found = self._posterior
        row = {name: found.quantile(getattr(found, name), 0.5) for name in ("abundance", "depletion")}
        row = {"limit": self.limit, **row, "chance_protected": found.below(found.depletion, PROTECTION)}
        return results.with_problems(pd.DataFrame(row, pd.Index([self.year], name="year")), self.problems)

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """The posterior distribution function of the control law's catch, with the limit marked on it."""
        figure, ax = results.panel(ax)
        law, limit = self._posterior.limit, self.limit
        catches = np.linspace(1e-9, max(self.at(max(0.9, (1 + self.quantile) / 2)), 1), 200)
        ax.plot(catches, [self._posterior.below(law, catch) for catch in catches], label="Posterior")
        ax.plot([0, limit, limit], [self.quantile, self.quantile, 0], ":", label=f"Limit: {limit:,.0f}")
        ax.set(xlabel="Catch under the control law (whales a year)", ylabel="Cumulative probability", ylim=(0, 1))
        ax.set_xlim(0, catches[-1])
        ax.legend(loc="lower right")
        return figure

    def _title(self) -> str:
        return f"Catch limit for {self.year}, at the quantile {self.quantile:g}, by the core algorithm alone"


def catch_limit(
    catches: Source,
    estimates: Source,
    covariance: Any = None,
    year: int | None = None,
    quantile: float = 0.402,
    *,
    columns: Renamed | None = None,
    encoding: str | None = None,
) -> CatchLimit:
    """Find one area's catch limit from its catch history and its estimates of abundance.

    Parameters
    ----------
    catches
        A file or data frame with the ``catch`` of every ``year``, from the start of the hunt.
    estimates
        A file or data frame with the ``year``, ``estimate`` and ``cv`` of each survey of the whole area.
    covariance
        The estimates' covariance on the natural scale: an array in their order, or a file or frame labelled by their
        ``id``. That of their logs is taken as V[i, j] / (N[i] N[j]). By default they are independent.
    year
        The year of the limit. By default it is the one after the last catch.
    quantile
        0.402 gives the 0.72 tuning, which the Commission adopted, and 0.5222 the 0.60 tuning.
    columns, encoding
        The files' own headings and their encoding, as for every reader.

    Examples
    --------
    >>> import pandas as pd
    >>> from whalecore import rmp
    >>> catches = pd.DataFrame({"year": range(1990, 2020), "catch": 100})
    >>> estimates = pd.DataFrame({"year": [2010, 2016], "estimate": [20_000, 22_000], "cv": 0.2})
    >>> round(rmp.catch_limit(catches, estimates).limit, -1)
    180.0
    """
    quantile = checks.number("quantile", quantile, above=0, below=1)
    history = reading.read(catches, estimates, covariance, year, columns, encoding)
    taken, seen = history.tables
    problems = (*taken.problems, *seen.problems)
    results.warn_of(problems, "catch limit")
    notes, unused = (*taken.notes, *seen.notes), (*taken.unused(), *seen.unused())
    return CatchLimit(history.year, quantile, problems, notes, unused, posterior(history))
