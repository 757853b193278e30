"""The forest plot of estimates by block and year."""

import numpy as np
import pandas as pd

from whalecore import results

_ROW_HEIGHT_IN = 0.19
_MIN_ROW_HEIGHT_PT = 8.0  # a row of less height has no room to print its year and its numbers
_GREY = "0.35"


def forest(
    estimates: pd.DataFrame, fitted: pd.DataFrame | None, label: str, ax: "results.Axes | None"
) -> "results.Figure":
    """Draw a row for each block, with its ``fitted`` abundance if there is one, and below it one for each estimate.

    Both tables have ``estimate``, ``low`` and ``high``, and ``fitted`` is indexed by block.
    """
    from matplotlib import ticker

    blocks = pd.Index(estimates["block"].unique()) if fitted is None else fitted.index
    table = estimates.assign(_block=blocks.get_indexer(estimates["block"])).sort_values(["_block", "year"])
    rows = np.arange(len(table)) + 1.4 * table["_block"].to_numpy() + 1
    heads = rows[~table["_block"].duplicated()] - 1
    figure, ax = results.panel(ax, height_in=min(1.1 + _ROW_HEIGHT_IN * (rows[-1] + 1), 40))
    row_pt = 72 * ax.bbox.height / figure.dpi / (rows[-1] + 1.4)

    if fitted is not None:
        ax.hlines(heads, fitted["low"], fitted["high"], color="C0", linewidth=1.8)
        ax.plot(fitted["estimate"], heads, "D", color="C0", markersize=5, label="Fitted abundance")
    ax.hlines(rows, table["low"], table["high"], color=_GREY, linewidth=1)
    ax.plot(table["estimate"], rows, "s", color=_GREY, markersize=3.5, label="Survey estimate")
    for head in heads[1:]:
        ax.axhline(head - 0.7, color="0.85", linewidth=0.6)
    ax.set(xscale="log", xlabel=label, ylabel="Block", ylim=(rows[-1] + 0.7, -0.7))
    ax.set_yticks(heads, [str(block) for block in blocks], parse_math=False, fontweight="bold")
    ax.tick_params(axis="y", which="both", length=0, pad=4)
    ax.grid(False, axis="y", which="both")

    decades = np.log10(ax.get_xlim()[1] / ax.get_xlim()[0])
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1, 3) if decades < 3 else (1,)))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    if fitted is not None:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    if row_pt >= _MIN_ROW_HEIGHT_PT:
        years = table["year"].astype(str)
        if "mode" in table and table["mode"].nunique() > 1:
            years += ", " + table["mode"]
        ax.set_yticks(rows, years, minor=True, fontsize="small")
        _write(ax, -1.2, "Estimate (95% interval)")
        for part, places, weight in ((table, rows, "normal"), (fitted, heads, "bold")):
            for place, row in zip(places, () if part is None else part.to_dict("records"), strict=False):
                estimate, low, high = (_whales(row[name]) for name in ("estimate", "low", "high"))
                _write(ax, place, f"{estimate} ({low}–{high})", weight)
    return figure


def _write(ax: "results.Axes", row: float, text: str, weight: str = "normal") -> None:
    ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", fontsize="small", fontweight=weight)


def _whales(value: float) -> str:
    return f"{value:,.0f}" if 99.5 <= value < 1e9 else f"{value:.3g}"
