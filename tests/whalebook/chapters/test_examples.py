"""The manual's worked examples run as a reader would run them: copied into a script, with no book to help."""

import subprocess
import sys

import jupytext
import pytest

from whalebook.options import PACKAGE

NO_BOOK = "import sys; sys.modules['whalebook'] = None"


def in_view(name):
    cells = jupytext.read(PACKAGE.parent / "chapters/reference" / f"{name}.md").cells
    return [cell.source for cell in cells if cell.cell_type == "code" and not cell.metadata.get("tags")]


@pytest.mark.parametrize("name", ["whole-chain", "own-survey", "one-platform", "own-estimates", "own-catches"])
def test_an_example_runs_alone_without_a_warning_and_leaves_no_file(name, tmp_path):
    drawn = "from matplotlib import pyplot; print('figures:', len(pyplot.get_fignums()))"
    command = [sys.executable, "-Xutf8", "-Werror::UserWarning", "-Werror::RuntimeWarning", "-c"]
    done = subprocess.run(
        [*command, "\n".join([NO_BOOK, *in_view(name), drawn])], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout.split()[-1]) > 0 and not list(tmp_path.iterdir())


def test_from_the_field_files_to_the_table_and_the_figure_takes_ten_lines():
    (cell,) = (source for source in in_view("own-survey") if "hazard.diagnose(" in source)
    assert all(step in cell for step in ("import hazard", "read_survey(", "estimate_abundance("))
    assert len(cell.splitlines()) <= 10


def test_from_the_field_files_to_a_catch_limit_takes_fifteen_lines():
    (cell,) = (source for source in in_view("whole-chain") if "rmp.catch_limit(" in source)
    assert all(step in cell for step in ("read_survey(", "estimate_abundance(", "variance.fit(", "cycle_total("))
    assert len(cell.splitlines()) <= 15
