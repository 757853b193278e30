"""One style for every figure."""

import contextlib
import io
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from whalebook.page import notebook
from whalecore.results import WIDTH_IN

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with the common kinds of colour blindness can tell apart.
COLOURS = {
    "blue": "#0072B2",
    "orange": "#D55E00",
    "green": "#009E73",
    "purple": "#CC79A7",
    "sky": "#56B4E9",
    "grey": "#8A8F98",
    "ink": "#22262B",
}
PRINTED: dict[str, Any] = {
    "color": COLOURS["orange"],
    "marker": "D",
    "markerfacecolor": "none",
    "markeredgewidth": 1.3,
    "markersize": 6,
    "linestyle": "none",
}
RECOMPUTED: dict[str, Any] = {"color": COLOURS["blue"], "marker": "o", "markersize": 4.5, "linestyle": "none"}


def use_style() -> None:
    """Make the book's style Matplotlib's default."""
    import matplotlib
    from cycler import cycler

    style: dict[Any, Any] = {
        "axes.edgecolor": COLOURS["grey"],
        "axes.formatter.limits": (-5, 8),
        "axes.formatter.useoffset": False,
        "axes.labelcolor": COLOURS["ink"],
        "axes.prop_cycle": cycler(color=list(COLOURS.values())),
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "font.size": 9.5,
        "grid.color": "#E3E5E8",
        "image.cmap": "cividis",
        "legend.fontsize": 8.5,
        "legend.frameon": False,
        "lines.linewidth": 1.6,
        "savefig.dpi": 170,
        "svg.hashsalt": "whalecore",
        "text.color": COLOURS["ink"],
        "text.parse_math": False,  # a reader's label such as $a$ stays text
        "xtick.labelsize": 8.5,
        "ytick.labelsize": 8.5,
    }
    matplotlib.rcParams.update(style)


def subplots(rows: int = 1, columns: int = 1, *, height: float = 3.2, **kwargs: Any) -> tuple["Figure", Any]:
    """A figure as wide as the text, and its axes. The height is in inches."""
    from matplotlib.figure import Figure

    fig = Figure(figsize=(WIDTH_IN, height), layout="constrained")
    return fig, fig.subplots(rows, columns, **kwargs)


def wanted() -> bool:
    """Whether this run shows figures. ``verify`` looks at numbers only."""
    return not os.environ.get("WHALECORE_NO_FIGURES")


def figure(
    fig: "Figure | Callable[[], Figure] | Path", *, name: str, caption: str, alt: str, data: str | None = None
) -> None:
    """Show a numbered figure. The caption is MyST, and ``alt`` describes the picture to those who cannot see it.

    In place of a figure, ``fig`` may be an SVG file, or a function that draws one, which ``verify`` never calls.
    """
    if not isinstance(fig, Path) and not callable(fig):
        from matplotlib import pyplot

        pyplot.close(fig)  # or Jupyter would show a result's own plot a second time
    if not wanted():
        return
    svg = fig.read_text(encoding="utf-8") if isinstance(fig, Path) else rendered(fig() if callable(fig) else fig)
    show(svg, name=name, caption=caption, alt=alt, data=data)


def show(svg: str, *, caption: str, data: str | None, **details: Any) -> None:
    """Hand a drawn figure to Jupyter and to the site."""
    caption = notebook.with_origin(caption, data)
    notebook.emit({"image/svg+xml": svg}, "figure", caption=caption, **details)
    notebook.emit({"text/markdown": caption}, "caption")


def rendered(fig: "Figure") -> str:
    """A figure as SVG."""
    import matplotlib

    for axes in fig.axes:
        _plain_ticks(axes.xaxis)
        _plain_ticks(axes.yaxis)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*missing from")
        with contextlib.suppress(UserWarning):
            return _svg(fig)
        # A label's script is not in the bundled font, so leave the lettering to the browser.
        warnings.filterwarnings("ignore", ".*(missing from|does not support)")
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            return _svg(fig)


def _svg(fig: "Figure") -> str:
    text = io.StringIO()
    fig.savefig(text, format="svg", metadata={"Date": None, "Creator": None}, facecolor="white")
    return text.getvalue()


def _plain_ticks(axis: "Axis") -> None:
    """Write large numbers with separators, and logarithmic ticks in full."""
    from matplotlib import ticker

    full = ticker.FuncFormatter(lambda x, _: (f"{x:,.0f}" if abs(x) >= 1000 else f"{x:g}").replace("-", "−"))
    low, high = sorted(axis.get_view_interval())
    formatter = axis.get_major_formatter()
    if isinstance(axis.get_minor_formatter(), ticker.LogFormatter):
        axis.set_minor_formatter(ticker.NullFormatter())
    if isinstance(formatter, ticker.LogFormatter):
        if isinstance(axis.get_major_locator(), ticker.LogLocator) and high < 200 * low:
            narrow = high < 4 * low
            axis.set_major_locator(ticker.MaxNLocator(5) if narrow else ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(full)
    elif type(formatter) is ticker.ScalarFormatter and max(-low, high) >= 3000 and high - low > 10:
        axis.set_major_formatter(full)
