import pytest


@pytest.fixture
def supply_estimates(tmp_path):
    """Write a reader's estimates for one paper, and give the folder for ``--data``."""

    def write(paper, frame):
        (tmp_path / paper).mkdir()
        frame.to_csv(tmp_path / paper / "estimates.csv", index=False)
        return tmp_path

    return write
