"""Prose shows the values of its expressions, and a sentence that states an outcome stands only while that does."""

import pandas as pd
import pytest

from whalebook import book
from whalebook.page import choices, prose

TEXT = r"""One $\frac{{a}}{#b}$ {{ version }}.
{% if rise > 0 %}It rises by {eval}`rise:.0%`.{% endif %}
Two{% if rise > 0 %}, again{% if rise > 1 %} and {eval}`unknown`{% endif %}{% endif %}.

{% if not supplied %}
Ours.
{% endif %}"""
OPENING = r"One $\frac{{a}}{#b}$ {{ version }}."


@pytest.fixture(autouse=True)
def _in_a_chapter_on_brydes_whales(monkeypatch):
    monkeypatch.setattr("whalebook.page.notebook.paper_now", "brydes")


def values(text, strict=True, **variables):
    return prose.evaluate(prose.computed(text), variables, strict=strict)


def shown(text, strict=True, **variables):
    return prose.settle(text, values(text, strict, **variables), str)


def test_a_sentence_goes_without_splitting_its_paragraph_or_touching_other_braces():
    assert shown(TEXT, rise=0.25) == f"{OPENING}\nIt rises by 25%.\nTwo, again.\n\nOurs."
    assert shown(TEXT, rise=-1) == f"{OPENING}\nTwo.\n\nOurs."
    assert next(prose.untrue(TEXT, values(TEXT, rise=-1))) == '{% if rise > 0 %} is false, before "It rises by"'


def test_what_cannot_be_evaluated_is_an_error_or_with_a_readers_data_is_left_out(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="unknown`: NameError"):
        shown(TEXT, rise=2)
    assert shown(TEXT, strict=False, rise=2) == "Ours."
    (tmp_path / "brydes").mkdir()
    monkeypatch.setenv("WHALECORE_DATA", str(tmp_path))
    assert shown(TEXT, strict=False) == f"{OPENING}\nTwo.\n"


def test_what_a_readers_data_cannot_give_is_counted(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("WHALECORE_DATA", str(tmp_path))
    prose.hand_over(prose.computed("{eval}`known` {eval}`unknown` {% if absent %}a{% endif %}"), {"known": 1})
    assert "left out: 2" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["{% if 1 %}a{% else %}b{% endif %}", "{% if 1 %}a", "a{% endif %}"])
def test_tags_must_pair(text):
    with pytest.raises(ValueError, match="endif"):
        shown(text)


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("-1234.56:,.1f", "−1,234.6"),
        ("-0.0001:+.0%", "0%"),
        ("1989", "1989"),
        ("12345:~100", "12,300"),
        ("share:.2%", "91.2%"),
        ("share:±.2%", "91.2\u00a0±\u00a00.5%"),
        ("series:.1f", "1.0 to 3.0"),
        ("series.iloc[0:1]\n  .sum()", "3"),
        ("series.index", "a, b and c"),
        ("[]", "none"),
    ],
)
def test_formats(expression, text):
    variables = {"share": book.monte_carlo(0.91234, 0.005), "series": pd.Series([3.0, 1, 2], list("abc"))}
    assert shown(f"{{eval}}`{expression}`", **variables) == text


@pytest.mark.parametrize(
    "block", ["brydes Years\n:stated: No.", "annexh Years\n:stated: No.\n:measure: Total\n:values: 1 | 2 | 3"]
)
def test_a_choice_is_refused_if_it_is_of_no_paper_or_half_a_comparison(block):
    with pytest.raises(ValueError, match="'Years' needs one of skaug"):
        list(choices.choices(f":::{{choice}} {block}\n:::", {}))
