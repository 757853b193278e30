"""A figure that a reader can move: curves computed for every setting of some controls, as Vega-Lite and as a still."""

import textwrap
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import pandas as pd

from whalebook.page import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINES = [(figures.COLOURS["blue"], (1, 0)), (figures.COLOURS["green"], (4, 2))]  # colour and dashes
_FIXED = figures.COLOURS["ink"], (1, 2)
_FAINT, _SHADE = 0.13, 0.25  # the opacity of the other settings' curves, and of an area


def movable(
    curves: Mapping[Any, pd.DataFrame],
    readings: Mapping[Any, str],
    *,
    controls: list[str],
    start: Hashable,
    x: tuple[str, float, float],
    y: tuple[str, float, float],
    fixed: pd.Series | None = None,
    shaded: str | None = None,
    name: str,
    caption: str,
    alt: str,
    data: str | None = None,
) -> None:
    """Show a numbered figure with controls. The PDF, the notebook and a page without scripts get a still of ``start``.

    A *setting* is a label for each of the ``controls``, as a tuple, or bare if there is one. ``curves`` has a frame for
    every setting, whose index is the x value and whose columns are one or two lines, and ``readings`` has a sentence.
    ``x`` and ``y`` give each axis's title and limits. The column ``shaded`` is drawn as an area, where it has values.
    ``fixed`` is a named line that stays put, for comparison. The other arguments are those of :func:`figure`.
    """
    if not figures.wanted():
        return
    settings = {key: tuple(map(str, key if isinstance(key, tuple) else [key])) for key in curves}
    choices = [list(dict.fromkeys(labels)) for labels in zip(*settings.values(), strict=True)]
    keys = {labels: key for key, labels in settings.items()}
    if len(choices) != len(controls) or keys.keys() != set(product(*choices)) or start not in curves:
        raise ValueError(
            f"{name} needs curves for every setting of {', '.join(controls)}, and one of them as its start"
        )
    order = [keys[labels] for labels in product(*choices)]  # the last control turns fastest
    chart = _Chart([curves[key] for key in order], order.index(start), x, y, fixed, shaded)
    chosen = list(zip(controls, settings[start], strict=True))
    moving = {
        "controls": [
            {"title": title, "labels": labels, "start": labels.index(label)}
            for (title, label), labels in zip(chosen, choices, strict=True)
        ],
        "readings": [readings[key] for key in order],
        "chart": chart.vega_lite(),
    }
    title = ". ".join([*(f"{control}: {label}" for control, label in chosen), readings[start]])
    figures.show(figures.rendered(chart.still(title)), name=name, caption=caption, alt=alt, data=data, movable=moving)


@dataclass(frozen=True)
class _Chart:
    frames: list[pd.DataFrame]
    start: int
    x: tuple[str, float, float]
    y: tuple[str, float, float]
    fixed: pd.Series | None
    shaded: str | None

    @property
    def styles(self) -> dict[Any, tuple[str, tuple[int, int]]]:
        lines = [column for column in self.frames[0] if column != self.shaded]
        styles = dict(zip(lines, _LINES[: len(lines)], strict=True))
        return styles | ({} if self.fixed is None else {self.fixed.name: _FIXED})

    def still(self, title: str) -> "Figure":
        fig, ax = figures.subplots(height=3.6)
        shown = self.frames[self.start]
        for line, (colour, dashes) in self.styles.items():
            for frame in self.frames if line in shown else ():
                ax.plot(frame[line], color=colour, linewidth=0.8, alpha=_FAINT)
            ax.plot(shown.get(line, self.fixed), color=colour, dashes=dashes, linewidth=2, label=line, zorder=3)
        if self.shaded:
            ax.fill_between(shown.index, shown[self.shaded], color=_LINES[0][0], alpha=_SHADE, linewidth=0)
        ax.set(xlabel=self.x[0], xlim=self.x[1:], ylabel=self.y[0], ylim=self.y[1:])
        ax.set_title(textwrap.fill(title, 88), fontsize=9)
        fig.legend(loc="outside lower center", ncols=len(self.styles))
        return fig

    def vega_lite(self) -> dict[str, Any]:
        rows = [_row(frame[line], at) for at, frame in enumerate(self.frames) for line in frame]
        rows += [] if self.fixed is None else [_row(self.fixed, -1)]
        colours, dashes = zip(*self.styles.values(), strict=True)
        by_line = {"field": "line", "type": "nominal", "title": None}
        colour = by_line | {"scale": {"domain": list(self.styles), "range": colours}}
        dash = by_line | {"scale": {"domain": list(self.styles), "range": [[2 * on, 2 * off] for on, off in dashes]}}
        lines = {"field": "line", "oneOf": list(self.styles)}

        def layer(mark: dict[str, Any], *filters: Any, **encoding: Any) -> dict[str, Any]:
            kept = [{"filter": each} for each in filters]
            return {"mark": mark | {"clip": True}, "transform": kept, "encoding": encoding}

        faint = {"type": "line", "strokeWidth": 1, "strokeOpacity": _FAINT}
        area = {"type": "area", "color": colours[0], "fillOpacity": _SHADE}
        chosen = "datum.setting == setting || datum.setting < 0"
        return {
            "params": [{"name": "setting", "value": self.start}],
            "data": {"values": rows},
            "transform": [{"flatten": ["x", "y"]}],
            "encoding": {"x": _axis("x", *self.x), "y": _axis("y", *self.y) | {"stack": None}},
            "layer": [
                layer(faint, lines, "datum.setting >= 0", color=colour, detail={"field": "setting"}),
                layer(area, {"not": lines}, chosen),
                layer({"type": "line", "strokeWidth": 2.5}, lines, chosen, color=colour, strokeDash=dash),
            ],
        }


def _row(line: pd.Series, setting: int) -> dict[str, Any]:
    known = line.dropna()
    x, y = ([float(f"{value:.5g}") for value in values] for values in (known.index, known))
    return {"setting": setting, "line": line.name, "x": x, "y": y}


def _axis(field: str, title: str, low: float, high: float) -> dict[str, Any]:
    axis = {"format": ",~f" if high >= 3000 else "~f", "tickCount": 6}  # a year takes no separator
    scale = {"domain": [float(low), float(high)], "nice": False, "zero": False}
    return {"field": field, "type": "quantitative", "title": title, "scale": scale, "axis": axis}
