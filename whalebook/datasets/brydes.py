"""Annex H's Bryde's whales: stand-ins for its unpublished estimates, or a reader's own, and the later real ones."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from whalebook import book
from whalebook.datasets import block_estimates
from whalebook.datasets.block_estimates import Truth
from whalecore import variance

SUB_AREAS = {"1W": "FGH", "1E": "IJK", "2": "LM"}  # the IWC's names for the Annex's areas


def three_periods() -> pd.DataFrame:
    """The IWC's real estimates by area and survey period, in order of time. The first period's are the Annex's."""
    rows = pd.read_csv(book.data_path("sourced/brydes-subarea-estimates.csv"), dtype={"subarea": str})
    rows["area"] = rows["subarea"].map(SUB_AREAS)
    rows["period"] = rows["first_year"].astype(str) + "–" + rows["last_year"].astype(str)
    return rows.rename(
        columns={"time_stamp": "year", "estimate_g0_1": "estimate", "estimate_g0_corrected": "corrected"}
    )


def truth(first_year: int, last_year: int, years_surveyed: int, own_cv: float, mode_cv: float) -> Truth:
    """A design with the Annex's Table 1 as its parameters, and a random effect for each estimate, as in its V.

    Every block is surveyed in the same years, in both modes, with an error common to each mode.
    """
    blocks = book.printed("annexh-blocks")
    years = np.linspace(first_year, last_year, years_surveyed).round().astype(int)
    frame = pd.DataFrame(product(blocks.index, years, ["passing", "closing"]), columns=["block", "year", "mode"])
    closing, own = (frame["mode"] == "closing").to_numpy(), np.eye(len(frame))
    sampling = own_cv**2 * own + mode_cv**2 * (closing[:, None] == closing)
    frame = frame.assign(
        id=frame["block"] + " " + frame["year"].astype(str) + " " + frame["mode"],
        area=frame["block"].map(blocks["area"]),
        cv=np.sqrt(sampling.diagonal()),
    )
    X = np.c_[frame["block"].to_numpy()[:, None] == blocks.index.to_numpy(), closing].astype(float)
    coefficients = np.r_[blocks["mu"], np.log(book.printed_value("annexh.R"))]
    return Truth(frame, X, sampling, own, coefficients, book.printed_value("annexh.variance"))


def assumed_truth() -> Truth:
    """`truth` under the book's assumptions."""
    assumed = book.assumptions("brydes")
    first_year, last_year, years = (int(assumed[name]) for name in ("first_year", "last_year", "years_surveyed"))
    return truth(first_year, last_year, years, float(assumed["own_cv"]), float(assumed["mode_cv"]))


def stand_in_files(design: Truth | None = None) -> dict[str, pd.DataFrame]:
    """The worked example, as a reader would supply it: the first data set that the run's seed gives."""
    design = design or assumed_truth()
    logs = design.simulate(1, book.seed("brydes-example"))[:, 0]
    frame = design.frame.assign(estimate=np.exp(logs).round().clip(1))
    frame = frame[["id", "area", "block", "year", "mode", "estimate", "cv"]]
    covariance = block_estimates.natural_covariance(frame, design.sampling)
    return {"estimates.csv": frame, "covariance.csv": covariance.reset_index()}


def estimates(design: Truth | None = None) -> variance.Estimates:
    """A reader's estimates if there are any, and otherwise the worked example from a design."""
    if folder := book.supplied("brydes"):
        return block_estimates.read(folder)
    return variance.read_estimates(*stand_in_files(design).values())


def check(folder: Path) -> list[str]:
    """Refuse supplied files that the chapters cannot analyse, and say what in them will not be used."""
    supplied = block_estimates.read(folder)
    formula = block_estimates.block_formula(supplied, shared=False)
    with block_estimates.naming_the_file(folder):
        variance.fit(supplied, formula).abundance(adjusted=True)
    return block_estimates.unused_columns(folder, supplied.frame, formula)
