"""Maps of the four seas: coastlines, the IWC's areas, and numbers of whales as discs."""

import csv
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from whalebook.options import data_path
from whalebook.page.figures import COLOURS, subplots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EARTH_RADIUS_KM = 6371.0
_SEA, _LAND, _SHORE, _GRID, _MUTED = "#F3F8FB", "#E9E4D8", "#B3AC9A", "#D5E0E8", "#5C6570"


@dataclass(frozen=True)
class _View:
    coast: str  # the region in coastlines.csv
    areas: str  # the set in iwc-areas.csv
    centre: tuple[float, float]  # longitude and latitude
    reach_km: tuple[float, float]  # from the centre to the sides, and to the top
    height: float  # of the figure, in inches


_VIEWS = {
    "northeast-atlantic": _View("north-atlantic", "north-atlantic-minke", (8, 68.8), (2250, 1700), 5.0),
    "west-greenland": _View("north-atlantic", "north-atlantic-minke", (-52, 67.3), (1800, 1150), 4.3),
    "brydes": _View("north-pacific", "brydes", (166.5, 35.5), (4250, 2000), 3.2),
    "antarctic": _View("antarctic", "antarctic", (0, -90), (5000, 3650), 4.9),
}


def project(lon: ArrayLike, lat: ArrayLike, centre: tuple[float, float]) -> np.ndarray:
    """Kilometres east and north of a centre, in Lambert's azimuthal projection, which keeps areas true."""
    turn, lat, middle = np.radians(np.subtract(lon, centre[0])), np.radians(lat), np.radians(centre[1])
    nearness = np.sin(middle) * np.sin(lat) + np.cos(middle) * np.cos(lat) * np.cos(turn)
    east = np.cos(lat) * np.sin(turn)
    north = np.cos(middle) * np.sin(lat) - np.sin(middle) * np.cos(lat) * np.cos(turn)
    return EARTH_RADIUS_KM * np.sqrt(2 / (1 + nearness)) * np.array([east, north])


def outlines(file: str, **wanted: str) -> list[np.ndarray]:
    """The rings in some rows of a file under ``data/sourced/``, each as an array of longitudes and latitudes."""
    with data_path(f"sourced/{file}.csv").open(encoding="utf-8", newline="") as lines:
        texts = [row["wkt_lon_lat"] for row in csv.DictReader(lines) if wanted.items() <= row.items()]
    if not texts:
        raise KeyError(f"{file}.csv has no row with {wanted}")
    rings = (ring for text in texts for ring in re.findall(r"\(([^()]+)\)", text))
    return [np.array([corner.split() for corner in ring.split(",")], float) for ring in rings]


class SeaMap:
    """A map of one paper's sea, named as ``verify --only`` names the paper. Places are (longitude, latitude)."""

    def __init__(self, paper: str) -> None:
        self._view = view = _VIEWS[paper]
        self.fig: Figure
        self.fig, self._ax = subplots(height=view.height)
        across, up = view.reach_km
        self._ax.set(xlim=(-across, across), ylim=(-up, up), aspect="equal", xticks=[], yticks=[], facecolor=_SEA)
        self._ax.spines[:].set(visible=True, color=_SHORE, linewidth=0.6)
        for lon in range(-180, 180, 10 if view.centre[1] > -90 else 30):
            self._ax.plot(*self._path([(lon, -80), (lon, 80)]), color=_GRID, linewidth=0.4, zorder=0)
        for lat in range(-80, 90, 10):
            if abs(lat - view.centre[1]) < 60:
                self._ax.plot(*self._path([(-180, lat), (180, lat)]), color=_GRID, linewidth=0.4, zorder=0)
        for shore in outlines("coastlines", region=view.coast):
            east, north = project(shore[:, 0], shore[:, 1], view.centre)
            if ((abs(east) < 1.2 * across) & (abs(north) < 1.2 * up)).any():
                self._ax.fill(east, north, facecolor=_LAND, edgecolor=_SHORE, linewidth=0.4, zorder=2)
        self._scale_bar(500 if across < 3000 else 1000)

    def area(self, *names: str, shade: float = 0.2) -> None:
        """Draw some of the IWC's areas as one, beneath the land. A ``shade`` of zero leaves only the outline."""
        from matplotlib.colors import to_rgb

        tint = (1 - shade) * np.array(to_rgb(_SEA)) + shade * np.array(to_rgb(COLOURS["sky"]))
        rings = [self._path(ring) for name in names for ring in outlines("iwc-areas", set=self._view.areas, area=name)]
        # The outlines go under the fills, which so hide the borders that the parts share.
        for style in ({"color": COLOURS["blue"], "linewidth": 1.7}, {"color": tint, "linewidth": 0.5}):
            for ring in rings:
                self._ax.fill(*ring, zorder=1, **style)

    def whales(self, place: tuple[float, float], count: float, *, per_pt2: float, hollow: bool = False) -> None:
        """A disc whose area stands for a number of whales, at so many to the square point."""
        colour = COLOURS["ink" if hollow else "blue"]
        size = {"markersize": 2 * np.sqrt(count / per_pt2 / np.pi), "markeredgewidth": 0.9 * hollow}
        self._ax.plot(*self._at(place), "o", color=colour, fillstyle="none" if hollow else "full", zorder=4, **size)

    def label(
        self, place: tuple[float, float], text: str, *, shift: tuple[float, float] = (0, 0), **style: Any
    ) -> None:
        """Write at a place, or some points to the right of it and above."""
        style = {"ha": "center", "va": "center", "fontsize": 9, "zorder": 5} | style
        self._ax.annotate(text, self._at(place), shift, textcoords="offset points", **style)

    def names(self, places: dict[str, tuple[float, float]]) -> None:
        """Quietly name lands, seas and parallels."""
        for text, place in places.items():
            self.label(place, text, color=_MUTED, fontsize=8.5, fontstyle="italic")

    def town(self, place: tuple[float, float], name: str) -> None:
        """A dot, with its name to the right."""
        self._ax.plot(*self._at(place), "o", color=COLOURS["ink"], markersize=3, zorder=4)
        self.label(place, name, shift=(5, 0), ha="left", fontsize=8.5)

    def _at(self, place: tuple[float, float]) -> np.ndarray:
        return project(*place, self._view.centre)

    def _path(self, corners: ArrayLike) -> np.ndarray:
        """A boundary runs straight in longitude and latitude, and so curves on the map."""
        points = np.asarray(corners, float)
        steps = [np.linspace(a, b, 2 + int(abs(b - a).max() / 2)) for a, b in zip(points, points[1:], strict=False)]
        lon, lat = np.vstack(steps).T
        return project(lon, lat, self._view.centre)

    def _scale_bar(self, length_km: int) -> None:
        across, up = self._view.reach_km
        right, level = 0.95 * across, 0.05 * across - up
        self._ax.plot([right - length_km, right], [level, level], color=_MUTED, linewidth=1.2, zorder=5)
        above = {"xytext": (0, 3), "textcoords": "offset points", "ha": "center", "zorder": 5}
        self._ax.annotate(f"{length_km:,} km", (right - length_km / 2, level), color=_MUTED, fontsize=8.5, **above)
