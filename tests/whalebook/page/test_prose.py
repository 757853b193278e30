"""A sentence that states an outcome stands only while the outcome does."""

import jinja2
import numpy as np
import pytest

from whalebook import book
from whalebook.page.prose import conditions, settle

TEXT = r"""One $\frac{{a}}{#b}$ {{ version }}.
{% if rises %}It rises.{% endif %}
Two{% if rises and not falls %}, again{% else %}, once{% endif %}.

{% if not supplied("brydes") %}
Ours.
{% endif %}"""


def test_a_sentence_goes_without_splitting_its_paragraph_or_touching_other_braces():
    opening = r"One $\frac{{a}}{#b}$ {{ version }}."
    assert settle(TEXT, {"rises": True, "falls": False}, strict=True) == f"{opening}\nIt rises.\nTwo, again.\n\nOurs."
    assert settle(TEXT, {"rises": False, "falls": False}, strict=True) == f"{opening}\nTwo, once.\n\nOurs."
    assert conditions(TEXT) == {"rises", "falls"}


def test_a_condition_that_was_never_evaluated(tmp_path, monkeypatch):
    with pytest.raises(jinja2.UndefinedError, match="rises"):
        settle(TEXT, {}, strict=True)
    (tmp_path / "brydes").mkdir()
    monkeypatch.setenv("WHALECORE_DATA", str(tmp_path))
    assert settle(TEXT, {}, strict=False).endswith("Two, once.\n")


def test_a_claim_is_true_or_false():
    assert book.claim(a=True, b=np.float64(1) > 0) and not book.claim(a=True, b=np.nan > 0)
    with pytest.raises(TypeError, match="claim gap.*, not float"):
        book.claim(gap=0.3)
