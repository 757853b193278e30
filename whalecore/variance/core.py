"""Restricted maximum likelihood (REML) for one variance beside a known sampling covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.variance.labels import aligned
from whalecore.variance.profiles import VarianceFit, critical_value, maximise
from whalecore.variance.reading import MAX_ESTIMATES
from whalecore.variance.spectrum import Spectrum, decompose

MAX_VALUES = 50_000_000  # in y, or in the coefficients' covariances: 400 MB


@dataclass(frozen=True, eq=False, repr=False)
class RemlFit(VarianceFit):
    """The result of :func:`reml`. If ``y`` had many columns, every quantity gains a last axis that runs over them.

    Attributes
    ----------
    variance : float
        The additional variance: σ² in Annex H, δ² in the Antarctic paper's eq. 13.
    problems : tuple of str
        Why the fit cannot be trusted. The only one is that the arrays' labels differ, and they were paired by position.
    """

    variance: Any
    spectrum: Spectrum
    _X: np.ndarray
    _Z: np.ndarray | None
    _y: np.ndarray  # always (n, data sets)
    _contrasts: np.ndarray
    held: bool = False
    problems: tuple[str, ...] = ()

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The fixed effects, by generalised least squares at the fitted variance."""
        return self._shaped(self._coefficients)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the coefficients, (X′ Var(y)⁻¹ X)⁻¹, at the fitted variance."""
        spectrum, variances = self.spectrum, self._variances
        if len(spectrum.alias) ** 2 * len(variances) > MAX_VALUES:
            raise InputError(f"the covariances would hold over {MAX_VALUES:,} numbers; fit fewer columns at a time")
        eigenvalues = np.pad(spectrum.eigenvalues[: spectrum.rank], (0, len(spectrum.rotation) - spectrum.rank))
        conditional = variances / (1 + eigenvalues[:, None] * variances)  # of each rotated random effect, given y
        if len(variances) == 1:
            added = ((spectrum.alias * conditional.T) @ spectrum.alias.T)[..., None]
        else:
            added = np.stack([(spectrum.alias * row) @ conditional for row in spectrum.alias])
        added += (spectrum.root_covariance @ spectrum.root_covariance.T)[..., None]
        return self._shaped(added)

    @cached_property
    def random_effects(self) -> np.ndarray:
        """The best linear unbiased prediction of each random effect."""
        return self._shaped(self.spectrum.rotation[:, : self.spectrum.rank] @ self._rotated_effects)

    @cached_property
    def residuals(self) -> np.ndarray:
        """``y`` less its fixed part."""
        return self._shaped(self._y - self._X @ self._coefficients)

    @property
    def log_likelihood(self) -> Any:
        """The restricted log likelihood at the fitted variance. It compares only models with the same ``X``."""
        return self._profile(self._variances)

    def influence(self) -> pd.DataFrame:
        """Leave out each observation in turn.

        Returns
        -------
        pandas.DataFrame
            A row for each observation. ``variance`` and ``sd`` are estimated without it. ``residual`` is its
            distance from what the others predict, in standard errors. A value that the others cannot give is NaN.
        """
        self._require_estimated()
        if np.ndim(self.variance):
            raise InputError("influence needs a fit to one column of y")
        spectrum = self.spectrum
        largest_sd = np.sqrt(((self._contrasts**2).sum() + 1) / spectrum.eigenvalues[spectrum.rank - 1])
        grid = np.r_[0, np.geomspace(0.1 / np.sqrt(spectrum.eigenvalues[0]), 10 * largest_sd, 30)]
        lengths = np.linalg.norm(spectrum.to_contrasts, axis=0)
        rows = [
            self._without(column, grid) if length > 1e-8 * lengths.max() else (self.variance, np.nan)
            for column, length in zip(spectrum.to_contrasts.T, lengths, strict=True)
        ]
        variances, residuals = np.array(rows).T
        return pd.DataFrame({"variance": variances, "sd": np.sqrt(variances), "residual": residuals})

    def summary(self) -> pd.DataFrame:
        """The ``estimate``, ``se`` and 95% interval of each coefficient, and last of the additional SD.

        A coefficient's interval uses Student's t, and the SD's is the profile one. If ``y`` had many columns, the
        table has each one's additional SD.
        """
        if np.ndim(self.variance):
            return self._sd_table().rename_axis("data set")
        table = pd.DataFrame({"estimate": self.coefficients, "se": np.sqrt(self.covariance.diagonal())})
        effects = [] if self.held else [np.eye(len(self._y)) if self._Z is None else self._Z]
        weights = self.spectrum.weights(self.variance, np.eye(len(table)))
        slopes = np.reshape([((weights @ Z) ** 2).sum(axis=1) for Z in effects], (-1, len(table)))
        table = self.spectrum.uncertainty(self.variance, self._y[:, 0], effects).with_limits(table, slopes)
        return pd.concat([table.rename(index="coefficient {}".format), self._sd_table()])

    def plot(self, ax: "results.Axes | None" = None) -> "results.Figure":
        """The profile likelihood of the additional SD or, if ``y`` had many columns, a histogram of its estimates."""
        if not np.ndim(self.variance):
            return super().plot(ax)
        figure, ax = results.panel(ax)
        ax.hist(self.sd, bins=40, color="C0")
        ax.set(xlabel="Estimated additional SD, on the log scale", ylabel="Data sets")
        return figure

    def _without(self, column: np.ndarray, grid: np.ndarray) -> tuple[float, float]:
        """The REML variance without one observation, and that observation's studentised deleted residual.

        Leaving it out is the same as giving it a fixed effect of its own, whose design on the contrasts is ``column``.
        That needs no new decomposition.
        """
        spectrum, contrasts = self.spectrum, self._contrasts[:, 0]
        if spectrum.rank == 1 and column[1:] @ column[1:] <= 1e-16 * column[0] ** 2:
            return np.nan, np.nan

        def residual_and_likelihood(sd: float) -> tuple[float, float]:
            shrink = 1 / (1 + spectrum.eigenvalues * sd**2)
            precision = (column * shrink) @ column
            shift = (column * shrink) @ contrasts / precision
            misfit = shrink @ (contrasts - shift * column) ** 2
            return shift * np.sqrt(precision), 0.5 * (np.log(shrink).sum() - np.log(precision) - misfit)

        sd = maximise(lambda sd: residual_and_likelihood(sd)[1], grid, tolerance=grid[1] * 1e-8)
        return sd**2, residual_and_likelihood(sd)[0]

    @property
    def _variances(self) -> np.ndarray:
        return np.atleast_1d(self.variance)

    @cached_property
    def _rotated_effects(self) -> np.ndarray:
        rank = self.spectrum.rank
        eigenvalues = self.spectrum.eigenvalues[:rank, None]
        return self._variances * np.sqrt(eigenvalues) / (1 + eigenvalues * self._variances) * self._contrasts[:rank]

    @cached_property
    def _coefficients(self) -> np.ndarray:
        spectrum = self.spectrum
        return spectrum.least_squares @ self._y - spectrum.alias[:, : spectrum.rank] @ self._rotated_effects

    def _shaped(self, values: np.ndarray) -> Any:
        """Make a result read-only, and drop its axis of data sets if ``y`` was a vector."""
        values.flags.writeable = False
        if isinstance(self.variance, np.ndarray):
            return values
        return values[..., 0] if values.ndim > 1 else float(values[0])

    def _profile(self, variance: Any) -> Any:
        return self._shaped(self.spectrum.log_likelihood(variance, self._contrasts))

    def _information(self) -> Any:
        return self._shaped(self.spectrum.information(self._variances, self._contrasts))

    def _limits(self, level: float) -> tuple[Any, Any]:
        spectrum, estimate = self.spectrum, self._variances
        cutoff = spectrum.log_likelihood(estimate, self._contrasts) - critical_value(level) ** 2 / 2
        columns = np.arange(len(estimate))

        def excess(variance: np.ndarray, column: np.ndarray) -> np.ndarray:
            return spectrum.log_likelihood(variance, self._contrasts[:, column]) - cutoff[column]

        # As profiles.profile_limits does, but for all the data sets at once.
        beyond = 4 * (estimate + 1 / spectrum.eigenvalues[0])
        while (short := excess(beyond, columns) > 0).any():
            beyond[short] *= 4
        zero = np.zeros_like(estimate)
        lower = np.where(excess(zero, columns) >= 0, 0, find_root(excess, (zero, estimate), args=(columns,)).x)
        return self._shaped(lower), self._shaped(find_root(excess, (estimate, beyond), args=(columns,)).x)

    def _title(self) -> str:
        if np.ndim(self.variance):
            return f"Additional SD of {len(self.variance):,} data sets, {self.on_boundary.sum():,} on the boundary"
        return f"REML fit: {self._headline()}"


def reml(
    y: ArrayLike, X: ArrayLike, V: ArrayLike, *, Z: ArrayLike | None = None, variance: float | None = None
) -> RemlFit:
    """Fit y = Xβ + Zb + e, where Var(e) = V is known and the random effects b have an unknown variance σ².

    This is the REML estimator of Annex H, and the integrated likelihood of the Antarctic paper's eq. 9. The whole
    range of σ² is searched, so there is no starting value, and a likelihood with two peaks gives the higher one.

    Series and data frames are matched to ``y`` by their labels, and results are in the order of ``y``. An array, a
    default index (0, 1, 2, …) and an index that shares no label with that of ``y`` are taken to be in that order.

    Parameters
    ----------
    y
        The n observations, usually logarithms of abundance estimates. An (n, m) matrix is m data sets with one
        design, and is far quicker than m calls.
    X
        The (n, p) design of the fixed effects. No intercept is added.
    V
        The (n, n) sampling covariance, or n sampling variances. One triangle is enough, with NaN in the other.
    Z
        The (n, q) design of the random effects. By default each observation has its own.
    variance
        Hold σ² at this value instead of estimating it. Zero ignores additional variance.

    Raises
    ------
    InputError
        If the arrays or their labels do not fit together, V is no covariance matrix, or the data cannot identify the
        model. The limits on size are 2,000 observations, 2,000 random effects and 50 million values in ``y``.

    Examples
    --------
    Three values have a variance of 1, of which sampling explains a quarter.

    >>> from whalecore import variance
    >>> fit = variance.reml([1.0, 2.0, 3.0], X=[1, 1, 1], V=[0.25, 0.25, 0.25])
    >>> round(fit.variance, 6), [round(end) for end in fit.interval()]
    (0.75, [0, 17])
    >>> (fit.profile([0, 0.75, 3]) - fit.log_likelihood).round(2).tolist()
    [-1.61, 0.0, -0.49]
    >>> fit.influence()["variance"].round(2).tolist()
    [0.25, 1.75, 0.25]
    """
    (y, X, V, Z), problems = aligned(y=y, X=X, V=V, Z=Z)
    results.warn_of(problems, "REML fit")
    return replace(reml_with_terms(y, X, V, Z, variance, terms=None), problems=problems)


def reml_with_terms(
    y: ArrayLike, X: ArrayLike, V: ArrayLike, Z: ArrayLike | None, variance: float | None, terms: Sequence[str] | None
) -> RemlFit:
    """:func:`reml`, with names for the columns of X to use in errors."""
    y, X, V = checks.array("y", y, (1, 2)), checks.array("X", X, (1, 2)), checks.array("V", V, (1, 2))
    Z = None if Z is None else checks.array("Z", Z, (2,))
    X = X[:, None] if X.ndim == 1 else X
    _check_shapes(y, X, V, Z)
    spectrum = decompose(X, V, Z, range(X.shape[1]) if terms is None else terms)
    columns = y.reshape(len(y), -1).copy()
    contrasts = spectrum.to_contrasts @ columns
    if contrasts.size and np.abs(contrasts).max() > 1e50:
        raise InputError("y scatters over 1e50 times as much as V allows; check that they are on the same scale")
    if variance is not None:
        variances = np.full(columns.shape[1], checks.number("variance", variance, at_least=0))
    elif spectrum.rank:
        variances = spectrum.maximise(contrasts)
    else:
        raise InputError(
            f"the data cannot identify the additional variance: the {X.shape[1]} fixed effects absorb every random "
            f"effect of the {len(y)} estimates. Use fewer terms, or survey some blocks again"
        )
    variances.flags.writeable = False
    estimate = variances if y.ndim == 2 else float(variances[0])
    return RemlFit(
        estimate, spectrum, X.copy(), None if Z is None else Z.copy(), columns, contrasts, held=variance is not None
    )


def _check_shapes(y: np.ndarray, X: np.ndarray, V: np.ndarray, Z: np.ndarray | None) -> None:
    n = len(y)
    for name, array in (("y", y), ("X", X), ("V", V), ("Z", Z)):
        if array is not None and array.size == 0:
            raise InputError(f"{name} is empty")
        if array is not None and len(array) != n:
            raise InputError(f"{name} has {len(array)} rows, but y has {n}")
    if V.ndim == 2 and V.shape != (n, n):
        raise InputError(f"V must be a square matrix or a vector of variances, but its shape is {V.shape}")
    widest = max(n, X.shape[1], 0 if Z is None else Z.shape[1])
    if widest > MAX_ESTIMATES:
        raise InputError(f"the limit is {MAX_ESTIMATES:,} observations, and as many effects; this model has {widest:,}")
    if y.size > MAX_VALUES:
        raise InputError(f"y holds {y.size:,} values and the limit is {MAX_VALUES:,}; fit fewer columns at a time")
