"""What a chapter hands to the site for a figure with controls, and that ``verify`` draws nothing."""

import pandas as pd
import pytest

from whalebook import book
from whalebook.page import notebook

SETTINGS = [(sea, team) for team in ("long", "short") for sea in ("calm", "fresh", "rough")]
CURVES = {key: pd.DataFrame({"Seen": [at, None, at / 3]}, [0, 50, 100]) for at, key in enumerate(SETTINGS)}
WORDS = {"name": "fig-seen", "caption": "Seen.", "alt": "A line."}


@pytest.fixture
def emitted(monkeypatch):
    found = {}
    monkeypatch.delenv("WHALECORE_DATA", raising=False)
    monkeypatch.setattr(notebook, "emit", lambda shown, kind, **payload: found.update({kind: shown | payload}))
    return found


def show(curves=CURVES, **changes):
    options = {"controls": ["Sea", "Team"], "start": ("rough", "long"), "x": ("Metres", 0, 100), "y": ("Whales", 0, 6)}
    book.movable(curves, {key: " and ".join(key) for key in curves}, **options | WORDS | changes)


def test_each_setting_keeps_its_own_curve_and_sentence_in_whatever_order_they_came(emitted):
    show()
    moving = emitted["figure"]["movable"]
    assert moving["controls"] == [
        {"title": "Sea", "labels": ["calm", "fresh", "rough"], "start": 2},
        {"title": "Team", "labels": ["long", "short"], "start": 0},
    ]
    rows = moving["chart"]["data"]["values"]
    assert len(rows) == 6 and moving["readings"][moving["chart"]["params"][0]["value"]] == "rough and long"
    for row in rows:
        curve = CURVES[tuple(moving["readings"][row["setting"]].split(" and "))]["Seen"].dropna()
        assert row["x"] == [0, 100] and row["y"] == pytest.approx(list(curve), rel=1e-4)


def test_the_still_names_its_setting(emitted):
    show(fixed=pd.Series([1, 1], [0, 100], name="All there are"), data="simulated")
    figure = emitted["figure"]
    assert "Sea: rough. Team: long. rough and long" in figure["image/svg+xml"]
    assert "All there are" in figure["image/svg+xml"]
    assert figure["caption"] == "Seen. **Simulated data.**"


@pytest.mark.parametrize(
    "changes", [{"curves": dict(list(CURVES.items())[:-1])}, {"start": ("calm", "none")}, {"controls": ["Sea"]}]
)
def test_a_setting_with_no_curve_is_refused(changes):
    with pytest.raises(ValueError, match="fig-.*every setting"):
        show(**changes)


def test_a_drawing_is_shown_as_it_is(emitted):
    path = book.data_path("drawings/ship.svg")
    book.figure(path, **WORDS)
    assert emitted["figure"]["image/svg+xml"] == path.read_text(encoding="utf-8")


def test_verify_draws_nothing(emitted, monkeypatch):
    monkeypatch.setenv("WHALECORE_NO_FIGURES", "1")
    show()
    book.figure(lambda: pytest.fail("it was drawn"), **WORDS)
    assert emitted == {}
