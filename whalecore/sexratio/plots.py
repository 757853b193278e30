"""The pictures of a fit and of its bounds."""

from itertools import cycle

import numpy as np
import pandas as pd

from whalecore import results

PANELS_IN_A_ROW = 4
DASHES = [(0, (6, 2)), (0, (4, 2, 1, 2)), (0, (2, 2)), (0, (1, 1.5))]


def shares_of_females(fitted: pd.DataFrame, capacity: float) -> "results.Figure":
    """Draw the observed and the expected share of females, by period. Larger points rest on more whales."""
    periods = fitted.groupby("period", sort=False)
    figure, grid = results.panels(len(periods), min(len(periods), PANELS_IN_A_ROW), height_in=2.9, sharey=True)
    for ax, (period, rows) in zip(grid.flat, periods, strict=False):
        sizes = 4 + 30 * rows.sexed / fitted.sexed.max()
        ax.scatter(rows.year, rows.females / rows.sexed, sizes, color="0.55", linewidths=0, label="Observed")
        ax.plot(rows.year, rows.expected / rows.sexed, color="C0", label=f"Expected, K = {capacity:,.0f}")
        ax.set_title(str(period), parse_math=False)
        ax.set(xlabel="Year", ylim=(0, 1.04))
        ax.locator_params(axis="x", nbins=4, integer=True)
    for ax in grid[:, 0]:
        ax.set_ylabel("Share of females")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def deviances(
    observed: pd.Series, critical: pd.DataFrame, bounds: pd.Series, smallest: float, ax: "results.Axes | None"
) -> "results.Figure":
    """Draw the observed deviance and a line of critical values for each level, with a point at each bound."""
    figure, ax = results.panel(ax)
    observed = observed.sort_index()
    ax.axvline(smallest, color="0.55", linewidth=0.8)
    ax.plot(observed, color="0.15", label="Observed")
    for (level, values), dashes, colour in zip(critical.items(), cycle(DASHES), cycle(["C3", "C2", "C4", "C5"])):
        ax.plot(values, linestyle=dashes, color=colour, linewidth=1.3, label=f"{100 * level:g}%")
    ax.plot(bounds, np.interp(bounds, observed.index, observed), "o", color="C0", markersize=4.5)
    highest = max(critical.to_numpy().max(), 4)
    ax.set(xlabel="Carrying capacity, K (whales)", ylabel="Deviance", ylim=(-0.2, 1.45 * highest))
    if observed.index[-1] > 3 * smallest:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.legend(loc="upper right", ncols=5)
    return figure
