"""What the data sets of estimates by block and year have in common: their files, and a truth to simulate from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from whalecore import variance
from whalecore.errors import InputError
from whalecore.reader import find_table

_USED = ("id", "area", "block", "year", "mode", "estimate", "cv")


@dataclass(frozen=True, eq=False)
class Truth:
    """A survey design and its true parameters. The first columns of X are the blocks' effects."""

    frame: pd.DataFrame  # the block, year and CV of each estimate
    X: np.ndarray
    sampling: np.ndarray  # the covariance of the logarithms' sampling errors
    Z: np.ndarray
    coefficients: np.ndarray
    variance: float

    @property
    def blocks(self) -> int:
        """How many blocks there are."""
        return self.frame["block"].nunique()

    @property
    def total(self) -> float:
        """The sum of the blocks' median abundances."""
        return float(np.exp(self.coefficients[: self.blocks]).sum())

    def simulate(self, count: int, seed: int) -> np.ndarray:
        """Log estimates from y = Xβ + Zb + e, with a column for each data set."""
        rng = np.random.default_rng(seed)
        effects = np.sqrt(self.variance) * rng.standard_normal((self.Z.shape[1], count))
        errors = np.linalg.cholesky(self.sampling) @ rng.standard_normal((len(self.X), count))
        return (self.X @ self.coefficients)[:, None] + self.Z @ effects + errors


def natural_covariance(frame: pd.DataFrame, relative: np.ndarray) -> pd.DataFrame:
    """A covariance matrix labelled by id, from the covariances divided by their two estimates."""
    size, ids = frame["estimate"].to_numpy(float), pd.Index(frame["id"], name="id")
    return pd.DataFrame(relative * np.outer(size, size), index=ids, columns=ids.tolist())


def correlated_estimates(frame: pd.DataFrame, relative: np.ndarray) -> variance.Estimates:
    """Estimates, one for each block and year, whose covariances divided by their two estimates are ``relative``."""
    frame = frame.assign(id=frame["block"] + ", " + frame["year"].astype(str), cv=np.sqrt(relative.diagonal()))
    return variance.read_estimates(frame, natural_covariance(frame, relative))


def read(folder: Path) -> variance.Estimates:
    """The estimates in a folder, with their covariance if it is there."""
    return variance.read_estimates(find_table(folder, "estimates"), find_table(folder, "covariance", required=False))


def can_fit(estimates: variance.Estimates, formula: str, *, shared: bool) -> bool:
    """Whether the estimates identify a model."""
    try:
        variance.fit(estimates, formula, shared=shared)
    except InputError:
        return False
    return True


def block_formula(estimates: variance.Estimates, *, shared: bool) -> str:
    """An effect for each block, and one for closing mode if the estimates can measure it."""
    frame, with_mode = estimates.frame, "0 + block + mode"
    both_modes = "mode" in frame and frame["mode"].nunique() > 1
    return with_mode if both_modes and can_fit(estimates, with_mode, shared=shared) else "0 + block"


@contextmanager
def naming_the_file(folder: Path) -> Iterator[None]:
    """Put the estimates' file at the head of a fit's refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{find_table(folder, 'estimates')}: {error}") from error


def unused_columns(folder: Path, frame: pd.DataFrame, formula: str) -> list[str]:
    """A remark on each column that a chapter's formula leaves out."""
    path = find_table(folder, "estimates")
    remarks = [f"Not used: the column {name!r} of {path}" for name in frame if name not in _USED]
    if "mode" in frame and frame["mode"].nunique() > 1 and "mode" not in formula:
        remarks.append(f"Not used: the column 'mode' of {path}, whose effect the estimates cannot identify")
    return remarks
