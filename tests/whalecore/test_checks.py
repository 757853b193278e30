"""An argument that cannot be used is refused by name."""

import re

import numpy as np
import pytest

from whalecore import InputError, checks, hazard


@pytest.mark.parametrize(
    ("check", "message"),
    [
        (
            lambda: checks.number("rate", 0, above=0, at_most=1),
            "rate must be a finite number above 0 and at most 1",
        ),
        (lambda: checks.number("rate", 1, at_least=0, below=1), "at least 0 and below 1, not 1"),
        (lambda: checks.number("rate", np.float64("nan")), "rate must be a finite number, not nan"),
        (lambda: checks.number("rate", True), "not True"),
        (lambda: checks.number("rate", "1"), "not '1'"),
        (lambda: checks.numbers("limits", (1, 2, 3), length=2), "limits must be 2 numbers, not (1, 2, 3)"),
        (lambda: checks.numbers("levels", []), "levels must be one or more numbers"),
        (lambda: checks.numbers("levels", [0.5, 2], below=1), "each of levels must be a finite number below 1, not 2"),
        (lambda: checks.whole("steps", 2.0, at_least=1), "steps must be a whole number, 1 or more, not 2.0"),
        (lambda: checks.whole("steps", 1001, at_least=1, at_most=1000), "from 1 to 1,000, not 1001"),
        (lambda: checks.generator(-1), "seed must be a whole number, 0 or more, not -1"),
        (lambda: checks.array("y", [[1, np.inf]], (2,)), "y[0, 1] is inf"),
        (lambda: checks.array("y", [1j], (1,)), "y must be an array of real numbers"),
        (lambda: checks.array("y", 1, (1, 2)), "y must have 1 or 2 dimensions, not 0"),
        (lambda: checks.choice("model", "6", ["4b", "5"]), "model must be one of '4b', '5', not '6'"),
        (lambda: checks.instance("rules", {}, hazard.Rules), "rules must be a hazard.Rules, not dict"),
    ],
)
def test_a_refusal(check, message):
    with pytest.raises(InputError, match=re.escape(message)):
        check()


def test_what_passes_comes_back_plain():
    assert checks.number("rate", np.int64(1), at_least=1, at_most=1) == 1.0
    assert checks.numbers("levels", 0.5).tolist() == [0.5] and checks.choice("model", " 4B", ["4b"]) == "4b"
    assert checks.generator(3).random() == np.random.default_rng(3).random()
