"""A cached result is computed once, and again whenever anything behind it changes."""

import time
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest

from whalebook import book
from whalebook.digest import Digest

CELL = """
from whalebook import book

scale = 1

def helper(size):
    return size * scale

@book.cached
def costly(size, offset=0):
    print("ran", size)
    return helper(size) * book.printed("annexh-blocks").mu["F"] + offset
"""


@pytest.fixture
def chapter(tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tiny.root)
    monkeypatch.setenv("WHALECORE_CACHE", str(tmp_path))
    time.sleep(0.05)  # nothing is stored from files that are written at the moment of the call
    names = {"__name__": "__main__"}
    exec(CELL, names)
    return names


def test_a_call_is_made_once_for_its_arguments_options_and_data(chapter, tiny, monkeypatch, capsys):
    costly = chapter["costly"]
    assert [costly(1), costly(size=1, offset=0), costly(2)] == [7.89, 7.89, 15.78]
    monkeypatch.setenv("WHALECORE_JOBS", "2")
    costly(1)
    assert capsys.readouterr().out == "ran 1\nran 2\n"
    monkeypatch.setenv("WHALECORE_SEED", "2")
    costly(1)
    assert capsys.readouterr().out == "ran 1\n"
    tiny.edit("data/printed/annexh-blocks.csv", "F,FGH,7.89", "F,FGH,8.89")
    assert costly(1) == 8.89


def test_a_variable_or_function_that_the_call_reads_counts_and_nothing_else_does(chapter, capsys):
    chapter["costly"](1)
    exec(f"# another cell\nunrelated = 5\n{CELL}", chapter)
    assert chapter["costly"](1) == 7.89 and capsys.readouterr().out == "ran 1\n"
    chapter["scale"] = 2
    assert chapter["costly"](1) == 15.78
    exec("def helper(size): return 0", chapter)
    assert chapter["costly"](1) == 0


def test_a_cached_result_warns_again(chapter, capsys):
    exec("import warnings\ndef shaky(): print('ran'); warnings.warn('on its limit', RuntimeWarning)", chapter)
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="on its limit"):
            book.cached(chapter["shaky"])()
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning):
        book.cached(chapter["shaky"])()
    assert capsys.readouterr().out == "ran\n"


@dataclass
class Box:
    content: object


def test_digests_are_equal_just_when_the_values_are():
    def values():
        frame = pd.DataFrame({"a": [1.0, 2.0], "b": ["x", "y"]})
        return [
            *(1, 1.0, "1", True, None, [1], (1,), {1}, {1: 1}, [[1], 2], [1, [2]], range(2), range(3), Box(1), Box(2)),
            *(np.zeros(2), np.zeros(2, int), np.zeros((2, 1)), np.array([0, 1e-300]), np.exp, np.log, np.mean, len),
            *(frame, frame.iloc[::-1], frame.rename(columns={"a": "c"}), frame.assign(b=["x", "z"]), frame["a"]),
            *(frame.astype({"b": "category"}), frame.rename_axis("row"), frame["a"].sum, (2 * frame["a"]).sum),
            *(partial(max, 1), partial(max, 2), lambda x: x + 1, lambda x: x + 2, lambda x=1: x, lambda x=2: x),
            *(np.random.default_rng(1), np.random.default_rng(2)),
        ]

    first, second = ([Digest().of(value) for value in values()] for _ in range(2))
    assert first == second and len(set(first)) == len(first)
    shared = np.ones(3)
    assert Digest().of([shared, shared]) == Digest().of([np.ones(3), np.ones(6)[::2]])


def test_a_chapters_own_class_counts_by_its_code():
    def digest(factor):
        names = {"__name__": "__main__"}
        members = f"    @property\n    def whales(self): return {factor} * self.size"
        exec(f"from typing import NamedTuple\nclass Pod(NamedTuple):\n    size: int\n{members}", names)
        return Digest().of(names["Pod"](3))

    assert digest(2) == digest(2) != digest(3)
