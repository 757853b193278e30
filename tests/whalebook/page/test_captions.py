"""A caption names every kind of data that it rests on, and no other."""

import ast
import re

import jupytext
import pytest

from whalebook.options import PACKAGE
from whalebook.page.notebook import with_origin

CHAPTERS = sorted((PACKAGE.parent / "chapters").glob("*/*.md"))


@pytest.mark.parametrize(
    ("data", "released", "with_records"),
    [
        (None, "", ""),
        ("real", "Real", "Real"),
        ("simulated", "Simulated", "Simulated"),
        ("stand-in", "Stand-in", "Stand-in"),
        ("brydes", "Stand-in", "Supplied"),
        ("west-greenland", "Stand-in", "Stand-in"),
        ("antarctic", "", "Supplied"),
        ("real + stand-in", "Real and stand-in", "Real and stand-in"),
        ("simulated+real", "Real and simulated", "Real and simulated"),
        ("real + antarctic", "Real", "Real and supplied"),
        ("brydes + simulated + real", "Real, stand-in and simulated", "Real, supplied and simulated"),
    ],
)
def test_the_note_follows_the_data(data, released, with_records, tmp_path, monkeypatch):
    for name in ("brydes", "antarctic"):
        (tmp_path / name).mkdir()
    for folder, kinds in (("", released), (tmp_path, with_records)):
        monkeypatch.setenv("WHALECORE_DATA", str(folder))
        assert with_origin("Whales.", data) == "Whales." + f" **{kinds} data.**" * bool(kinds)


@pytest.mark.parametrize("data", ["reel", "real + ", "real and simulated"])
def test_an_unknown_kind_is_refused(data):
    with pytest.raises(KeyError, match="is not one of"):
        with_origin("Whales.", data)


def contradictions(source):
    """The captions that speak of one kind of data while their note names only the other."""
    found, held = [], {}
    for node in sorted(ast.walk(ast.parse(source)), key=lambda node: getattr(node, "lineno", 0)):
        if isinstance(node, ast.Assign):
            held[ast.unparse(node.targets[0])] = ast.unparse(node.value)
        elif isinstance(node, ast.AugAssign):
            held[ast.unparse(node.target)] = held.get(ast.unparse(node.target), "") + ast.unparse(node.value)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("book.table", "book.figure", "book.compare"):
            given = {word.arg: word.value for word in node.keywords}
            caption, data = ast.unparse(given.get("caption", ast.Constant(""))), given.get("data")
            caption = held.get(caption, caption)
            if isinstance(data, ast.Constant) and data.value:
                kinds = {name.strip() for name in data.value.split("+")}
                says_real = re.search(r"\breal\b", caption, re.IGNORECASE)
                says_made = re.search(r"\b(stand-in|simulated|invented)", caption, re.IGNORECASE)
                if (says_real and not kinds & {"real", "antarctic"}) or (says_made and kinds == {"real"}):
                    found.append(caption)
    return found


def test_the_check_of_captions_can_fail():
    assert contradictions("book.figure(fig, caption='The real surveys.', data='simulated')")
    assert contradictions("book.table(rows, caption='Stand-in sexes.', data='real')")
    assert contradictions(
        "words = 'Surveys.'\nwords += ' All real.'\nbook.figure(fig, caption=words, data='simulated')"
    )
    assert not contradictions("book.table(rows, caption='Real surveys and stand-in sexes.', data='real + stand-in')")


def test_no_caption_contradicts_its_note():
    cells = [cell for path in CHAPTERS for cell in jupytext.read(path).cells if cell.cell_type == "code"]
    assert cells and [caption for cell in cells for caption in contradictions(cell.source)] == []
