"""No figure of the book is hard to read: no panel has collapsed, no label is cut off, and nothing collides."""

from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.legend import Legend
from matplotlib.text import Text

from whalebook import book
from whalebook.options import root
from whalebook.page import figures
from whalebook.page.figures import rendered
from whalebook.toc import sources

SHORTEST_SIDE_PT = 30
LEAST_SHARE = 0.25  # of the figure, for its panels together
SLACK_PT = 2  # a label's box is a little larger than its letters
PALEST_INK = 215  # of 255, in the darkest channel; grid lines and faint bands are paler
_DPI = 72  # so that a pixel is a point


def faults(fig):
    rendered(fig)  # which lays it out

    canvas, dpi, engine = fig.canvas, fig.dpi, fig.get_layout_engine()
    try:
        fig.set_layout_engine("none")
        fig.set_dpi(_DPI)
        with rc_context({"text.hinting": "no_hinting"}):  # which would give letters other widths than the SVG's
            pixels = FigureCanvasAgg(fig)
            covering = _covering_legends(fig, pixels)
            labels = {label: label.get_window_extent(pixels.get_renderer()) for label in _labels(fig)}
        return [*_collapsed(fig), *_cut_off(fig, labels), *covering, *_colliding(labels)]
    finally:
        fig.set_dpi(dpi)
        fig.set_canvas(canvas)
        fig.set_layout_engine(engine)


def _collapsed(fig):
    panels = [ax.bbox for ax in fig.axes if ax.get_visible() and ax.get_label() != "<colorbar>"]
    if thin := [box for box in panels if min(box.size) < SHORTEST_SIDE_PT]:
        return [f"a panel has collapsed to {thin[0].width:.0f} by {thin[0].height:.0f} pt"]
    share = sum(box.width * box.height for box in panels) / (fig.bbox.width * fig.bbox.height)
    return [f"its panels have collapsed to {share:.0%} of its area"] * bool(share < LEAST_SHARE)


def _labels(artist):
    """The texts that are drawn, in an artist and all its parts."""

    if not artist.get_visible():
        return []
    if isinstance(artist, Text):
        return [artist] * bool(artist.get_text().strip())
    parts = _drawn_parts(artist) if isinstance(artist, Axis) else artist.get_children()
    return [label for part in parts for label in _labels(part)]


def _drawn_parts(axis):
    """An axis also keeps ticks that lie outside its range."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    ticks = (*axis.get_major_ticks(), *axis.get_minor_ticks())
    shown = [tick for tick in ticks if low - slack <= tick.get_loc() <= high + slack]
    return [axis.label, axis.offsetText, *shown] if axis.axes.axison else []


def _cut_off(fig, labels):
    found = []
    for label, box in labels.items():
        frames = [fig.bbox, *([label.get_clip_box()] if label.get_clip_on() else [])]
        rooms = [frame.padded(SLACK_PT) for frame in frames if frame is not None]
        if not all(room.contains(*box.min) and room.contains(*box.max) for room in rooms):
            found.append(f"the label {label.get_text()!r} is cut off")
    return found


def _colliding(labels):
    """A slanting label's box is far larger than the label, so those are left out."""
    boxes = {label: box.padded(-SLACK_PT / 2) for label, box in labels.items() if label.get_rotation() % 90 == 0}
    return [
        f"the labels {one.get_text()!r} and {other.get_text()!r} collide"
        for one, other in combinations(boxes, 2)
        if boxes[one].fully_overlaps(boxes[other])
    ]


def _covering_legends(fig, canvas):
    """Draw the figure without its legends, and look for ink where their entries stand."""

    legends = [each for each in fig.findobj(Legend) if each.get_visible() and each.get_texts()]
    for legend in legends:
        legend.set_visible(False)
    canvas.draw()
    ink = np.asarray(canvas.buffer_rgba())[::-1, :, :3].min(axis=2) < PALEST_INK
    found = []
    for legend in legends:
        legend.set_visible(True)
        legend.draw(canvas.get_renderer())  # which puts its entries in their places
        key_pt = (legend.handlelength + legend.handletextpad) * legend.prop.get_size_in_points()
        for label in legend.get_texts():
            with_key = np.subtract(label.get_window_extent().extents, [key_pt, 0, 0, 0])
            left, bottom, right, top = with_key.clip(0).round().astype(int)
            if ink[bottom:top, left:right].any():
                found.append(f"the legend's entry {label.get_text()!r} covers something drawn")
    return found


@pytest.fixture(autouse=True)
def _book_style():
    with matplotlib.rc_context():
        figures.use_style()
        yield


@pytest.fixture
def rising():
    fig, ax = book.subplots()
    ax.plot([1, 10, 100], [0, 1, 2], label="Whales")
    ax.set(xlabel="Distance (m)", ylabel="Seen", xscale="log", title="A title")
    return fig, ax


def test_a_sound_figure_has_no_fault_and_is_left_as_it_was(rising):
    fig, ax = rising
    ax.legend(loc="upper left")
    ax.grid()
    fig.colorbar(ax.scatter([2], [0], c=[1]))
    dpi, engine = fig.dpi, fig.get_layout_engine()
    assert faults(fig) == []
    assert fig.dpi == dpi and fig.get_layout_engine() is engine and ax.get_legend().get_visible()


@pytest.mark.parametrize(("lines", "said"), [(13, "its panels have collapsed to"), (17, "a panel has collapsed")])
def test_panels_squeezed_by_their_labels_are_found(lines, said):
    fig, ax = book.subplots()
    ax.set_xlabel("\n".join(["a"] * lines))
    if lines == 13:
        ax.set_ylabel("\n".join(["a"] * lines))
    assert said in faults(fig)[0]


def test_a_title_wider_than_the_figure_is_found(rising):
    fig, ax = rising
    ax.set_title("")
    ax.set_title("whale " * 18, loc="center")
    assert faults(fig) == [f"the label {'whale ' * 18!r} is cut off"]


@pytest.mark.parametrize("clipped", [True, False])
def test_a_label_that_its_panel_clips_is_found(rising, clipped):
    fig, ax = rising
    ax.text(0.95, 0.2, "Over the edge", transform=ax.transAxes, clip_on=clipped)
    assert faults(fig) == ["the label 'Over the edge' is cut off"] * clipped


def test_a_legend_over_a_curve_is_a_collision(rising):
    fig, ax = rising
    ax.legend(loc="center")
    assert faults(fig) == ["the legend's entry 'Whales' covers something drawn"]


def test_labels_on_one_another_are_a_collision_unless_one_is_hidden(rising):
    fig, ax = rising
    _, second = (ax.text(3, 1.5, text) for text in ("Minke", "Bryde's"))
    assert faults(fig) == ["the labels 'Minke' and \"Bryde's\" collide"]
    second.set_visible(False)
    assert faults(fig) == []


@pytest.mark.site
@pytest.mark.parametrize("name", [name for name, text in sources().items() if "book.figure(" in text])
def test_a_chapters_figures(name, run_chapter, monkeypatch):
    found = []
    monkeypatch.setenv("WHALECORE_CACHE", str(root() / "_build/.whalecore/cache"))
    monkeypatch.setattr(figures, "rendered", lambda fig: found.append(faults(fig)) or "")
    run_chapter(name.removeprefix("chapters/"))
    assert found and found == [[]] * len(found)
