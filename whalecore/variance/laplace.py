"""The marginal likelihood of the share model (Skaug et al., eq. 17), by Laplace's method and by sampling."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import logsumexp

from whalecore.variance.profiles import maximise

MAX_SD = 6.4  # the upper limit of every search for σ, at which shares vary 600-fold between years
SD_GRID = np.r_[0, MAX_SD / 2.0 ** np.arange(6, -1, -1)]
_ANNEALING_STEPS = 150
_PROPOSAL_SD = 0.5  # of a Metropolis step, in standard deviations of Laplace's normal approximation


class Expectation(NamedTuple):
    """Eqs. 14–16 at one value of the unknowns, with a row for each estimate."""

    log_estimates: np.ndarray  # eq. 16 without its error
    shares: np.ndarray  # the regions' shares of the stock in the estimate's year
    covered_shares: np.ndarray  # their shares of what the estimate covers


class State(NamedTuple):
    """The integrand of eq. 17 at one value of the unknowns."""

    objective: np.ndarray  # minus the log integrand, less its constant
    residual: np.ndarray  # whitened
    expected: Expectation


class Peak(NamedTuple):
    """The mode of the integrand at one σ."""

    unknowns: np.ndarray
    factor: np.ndarray  # the Cholesky factor of the exact Hessian of minus its logarithm
    log_likelihood: float  # by Laplace's method


@dataclass(frozen=True, eq=False)
class ShareModel:
    """Eqs. 14–16 for one survey design.

    The unknowns form one vector: the parameters of the log totals, μ for every region but the last (whose μ is zero),
    and ξ / σ for each year and region. Scaling ξ by σ keeps the integrand regular at σ = 0.
    """

    totals: np.ndarray  # (n, k): the design matrix of the log total in each estimate's year
    year: np.ndarray  # (n,): each estimate's year, counted among the surveyed years
    covers: np.ndarray  # (n, regions): 1 where the estimate includes the region
    covariance: np.ndarray  # (n, n), of the log estimates
    unlogged: int = 0  # how many of the leading unknowns are log totals that are integrated over N, not log N

    @cached_property
    def fixed(self) -> int:
        """How many of the unknowns have a flat prior."""
        return self.totals.shape[1] + self.covers.shape[1] - 1

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of years and regions."""
        return int(self.year.max()) + 1, self.covers.shape[1]

    @cached_property
    def size(self) -> int:
        """How many unknowns there are."""
        return self.fixed + self.shape[0] * self.shape[1]

    @cached_property
    def root(self) -> np.ndarray:
        """The Cholesky factor of the covariance."""
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def _whiten(self) -> np.ndarray:
        return solve_triangular(self.root, np.eye(len(self.root)), lower=True)

    @cached_property
    def _in_year(self) -> np.ndarray:
        return np.eye(self.shape[0])[self.year]

    def expected(self, unknowns: np.ndarray, sd: float) -> Expectation:
        """Eqs. 14–16, for one vector of unknowns or for each of a stack."""
        k, lead = self.totals.shape[1], unknowns.shape[:-1]
        logits = sd * unknowns[..., self.fixed :].reshape(*lead, *self.shape)
        logits[..., :-1] += unknowns[..., None, k : self.fixed]
        weights = np.exp(logits - logits.max(axis=-1, keepdims=True))[..., self.year, :]
        shares = weights / weights.sum(axis=-1, keepdims=True)
        covered = shares * self.covers
        part = covered.sum(axis=-1, keepdims=True) + 1e-300
        return Expectation(unknowns[..., :k] @ self.totals.T + np.log(part[..., 0]), shares, covered / part)

    def jacobian(self, expected: Expectation, sd: float) -> np.ndarray:
        """The derivatives of eq. 16 in the unknowns."""
        slopes = expected.covered_shares - expected.shares  # in the logits of each estimate's own year
        by_year = (sd * self._in_year[:, :, None] * slopes[:, None, :]).reshape(len(slopes), -1)
        return np.concatenate([self.totals, slopes[:, :-1], by_year], axis=1)

    def start(self, y: np.ndarray) -> np.ndarray:
        """Starting values: equal shares, and the totals that fit best with them."""
        unknowns = np.zeros(self.size)
        log_totals = y - self.expected(unknowns, 0.0).log_estimates
        unknowns[: self.totals.shape[1]] = np.linalg.lstsq(self.totals, log_totals)[0]
        return unknowns

    def peak(self, y: np.ndarray, sd: float, start: np.ndarray) -> Peak:
        """Find the integrand's mode by Newton's method with step halving, and Laplace's approximation there.

        Integrating over a total in place of its logarithm leaves the mode where it is, and multiplies the
        approximation by that total.
        """
        unknowns, fixed = start, self.fixed
        state = self._state(y, unknowns, sd)
        diagonal = np.arange(fixed, self.size)
        for _ in range(200):
            objective, residual, expected = state
            jacobian = self._whiten @ self.jacobian(expected, sd)
            gradient = jacobian.T @ residual
            gradient[fixed:] -= unknowns[fixed:]
            gauss_newton = jacobian.T @ jacobian
            gauss_newton[diagonal, diagonal] += 1
            hessian = gauss_newton - self._second_order(residual, expected, sd)
            factor, indefinite = lapack.dpotrf(hessian, lower=True)
            if indefinite:  # the Hessian is not positive definite, so take a Gauss–Newton step
                factor = np.linalg.cholesky(gauss_newton + 1e-8 * np.eye(self.size))
            step = lapack.dpotrs(factor, gradient, lower=True)[0]
            decrement = step @ gradient
            if decrement < 1e-15 and not indefinite:
                log_volume = 0.5 * self.size * np.log(2 * np.pi) - np.log(factor.diagonal()).sum()
                log_likelihood = self._constant - objective + log_volume + unknowns[: self.unlogged].sum()
                return Peak(unknowns, factor, float(log_likelihood))
            if indefinite and decrement < 1e-3:  # Gauss–Newton is slow near a saddle, so use absolute eigenvalues
                eigenvalues, axes = np.linalg.eigh(hessian)
                step = axes @ (gradient @ axes / (np.abs(eigenvalues) + 1e-8))
            step /= max(1.0, np.abs(step).max() / 3)
            for _ in range(30):
                state = self._state(y, unknowns + step, sd)
                if state.objective <= objective + 1e-11 * (1 + objective):
                    break
                step /= 2
            unknowns = unknowns + step
        raise RuntimeError(f"the share model's likelihood has no clear peak at σ = {sd:.3g}")

    def estimate_sd(self, y: np.ndarray, start: np.ndarray, *, tolerance: float) -> float:
        """Maximise Laplace's approximation over σ, starting each inner search from the previous mode."""

        def curve(sd: float) -> float:
            nonlocal start
            start, _, log_likelihood = self.peak(y, sd, start)
            return log_likelihood

        return maximise(curve, SD_GRID, tolerance=tolerance, max_drop=4.0)

    def sampled(self, y: np.ndarray, sd: float, chains: int, rng: np.random.Generator) -> tuple[float, float]:
        """Eq. 17 by annealed importance sampling, as a check: the log likelihood and its standard error.

        The log totals enter linearly and are integrated exactly. Each chain starts from Laplace's normal distribution
        for the other unknowns and is tempered towards the true integrand, whose curved ridges ordinary importance
        sampling would miss.
        """
        peak, factor, _ = self.peak(y, sd, self.start(y))
        k = self.totals.shape[1]
        root = np.linalg.cholesky(np.linalg.inv(factor @ factor.T)[k:, k:])
        basis, triangle = np.linalg.qr(self._whiten @ self.totals)
        log_volume = 0.5 * self.size * np.log(2 * np.pi) + np.log(root.diagonal()).sum()
        constant = self._constant + log_volume - np.log(np.abs(triangle.diagonal())).sum()
        constant += peak[: self.unlogged].sum()
        tilt = solve_triangular(triangle, (np.arange(k) < self.unlogged).astype(float), trans="T")  # dN = N d(log N)

        def log_ratio(standard: np.ndarray) -> np.ndarray:
            value, residual, _ = self._state(y, peak + np.pad(standard @ root.T, ((0, 0), (k, 0))), sd)
            return constant - value + 0.5 * (((residual @ basis + tilt) ** 2).sum(axis=1) + (standard**2).sum(axis=1))

        points = rng.standard_normal((chains, len(root)))
        ratios, log_weights = log_ratio(points), np.zeros(chains)
        for power in np.arange(1, _ANNEALING_STEPS + 1) / _ANNEALING_STEPS:
            log_weights += ratios / _ANNEALING_STEPS
            moved = np.sqrt(1 - _PROPOSAL_SD**2) * points + _PROPOSAL_SD * rng.standard_normal(points.shape)
            proposed = log_ratio(moved)
            accepted = -rng.standard_exponential(chains) < power * (proposed - ratios)
            points[accepted], ratios[accepted] = moved[accepted], proposed[accepted]
        height = logsumexp(log_weights) - np.log(chains)
        return float(height), float(np.exp(log_weights - height).std() / np.sqrt(chains))

    @cached_property
    def _constant(self) -> float:
        return -0.5 * (len(self.year) + self.size - self.fixed) * np.log(2 * np.pi) - np.log(self.root.diagonal()).sum()

    def _state(self, y: np.ndarray, unknowns: np.ndarray, sd: float) -> State:
        expected = self.expected(unknowns, sd)
        residual, effects = (y - expected.log_estimates) @ self._whiten.T, unknowns[..., self.fixed :]
        return State(0.5 * ((residual**2).sum(axis=-1) + (effects**2).sum(axis=-1)), residual, expected)

    def _second_order(self, residual: np.ndarray, expected: Expectation, sd: float) -> np.ndarray:
        """The second derivatives of eq. 16, weighted by the residuals: what Gauss–Newton leaves out."""
        _, shares, covered = expected
        years, regions = self.shape
        k, fixed = self.totals.shape[1], self.fixed
        each = shares[:, :, None] * shares[:, None, :] - covered[:, :, None] * covered[:, None, :]
        each = each.reshape(len(shares), -1)
        each[:, :: regions + 1] += covered - shares
        by_year = ((self._in_year.T * (residual @ self._whiten)) @ each).reshape(years, regions, regions)
        second = np.zeros((self.size, self.size))
        second[k:fixed, k:fixed] = by_year.sum(axis=0)[:-1, :-1]
        second[fixed:, k:fixed] = sd * by_year.reshape(-1, regions)[:, :-1]
        second[k:fixed, fixed:] = second[fixed:, k:fixed].T
        cells = fixed + np.arange(years * regions).reshape(years, regions)
        second[cells[:, :, None], cells[:, None, :]] = sd**2 * by_year
        return second
