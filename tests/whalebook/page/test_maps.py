"""The maps against spherical geometry, and against places whose whereabouts are known."""

import numpy as np
import pytest
from matplotlib.path import Path

from whalebook import book
from whalebook.options import DATA_SETS
from whalebook.page import figures, maps


@pytest.mark.parametrize("centre", [(8, 68.8), (166.5, 35.5), (0, -90)])
def test_the_projection_keeps_areas_true(centre):
    west, south = centre[0] + 20, max(centre[1] - 12, -75)
    along = np.linspace(0, 10, 400)
    lon = west + np.r_[along, np.full(400, 10), along[::-1], np.zeros(400)]
    lat = south + np.r_[np.zeros(400), along, np.full(400, 10), along[::-1]]
    x, y = maps.project(lon, lat, centre)
    on_the_globe = 6371**2 * np.radians(10) * np.diff(np.sin(np.radians([south, south + 10])))[0]
    # The signed area, which a mirror image would make negative.
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(on_the_globe, rel=1e-5)


def test_north_is_up_and_the_date_line_is_no_edge():
    assert maps.project(8, 61, (8, 60)) == pytest.approx([0, 111.19], abs=0.01)
    assert maps.project(-170, 30, (166, 35)) == pytest.approx(maps.project(190, 30, (166, 35)))


@pytest.mark.parametrize(
    ("region", "centre", "land", "sea"),
    [
        ("north-atlantic", (8, 69), [(-18.5, 64.9), (-40, 72), (10, 61), (-1.5, 52.5)], [(3, 57), (38, 74), (-57, 66)]),
        ("north-pacific", (166, 35), [(138.5, 36.3), (159, 56), (-155.5, 19.6)], [(152, 34), (134, 40), (-170, 35)]),
        ("antarctic", (0, -90), [(0, -89), (90, -75), (-69, -48)], [(-40, -70), (180, -72), (-65, -59)]),
    ],
)
def test_known_places_are_on_land_or_at_sea(region, centre, land, sea):
    shores = [Path(maps.project(*shore.T, centre).T) for shore in maps.outlines("coastlines", region=region)]
    ashore = [any(shore.contains_point(maps.project(*place, centre)) for shore in shores) for place in land + sea]
    assert ashore == [True] * len(land) + [False] * len(sea)


def test_an_area_across_the_date_line_has_both_its_parts():
    parts = maps.outlines("iwc-areas", set="antarctic", area="V")
    assert [(part[:, 0].min(), part[:, 0].max()) for part in parts] == [(130, 180), (-180, -170)]


def test_an_area_of_another_sea_is_refused():
    with pytest.raises(KeyError, match="has no row"):
        book.SeaMap("brydes").area("EB")


@pytest.mark.parametrize("paper", DATA_SETS)
def test_every_paper_has_a_map_with_a_scale(paper):
    assert " km -->" in figures.rendered(book.SeaMap(paper).fig)


def test_a_discs_area_is_its_number_of_whales():
    sea = book.SeaMap("brydes")
    sea.whales((150, 30), 1000, per_pt2=10)
    sea.whales((170, 30), 4000, per_pt2=10, hollow=True)
    discs = sea.fig.axes[0].lines[-2:]
    assert [np.pi * (disc.get_markersize() / 2) ** 2 for disc in discs] == pytest.approx([100, 400])
    assert [disc.get_fillstyle() for disc in discs] == ["full", "none"]


def test_names_and_towns_stand_where_they_are_put():
    sea = book.SeaMap("west-greenland")
    sea.area("WG")
    sea.town((-51.7, 64.2), "Nuuk")
    sea.names({"Iceland": (-19, 65)})
    at = {label.get_text(): np.array(label.xy) for label in sea.fig.axes[0].texts}
    assert np.hypot(*(at["Iceland"] - at["Nuuk"])) == pytest.approx(1545, rel=0.02)  # km, by the haversine formula
