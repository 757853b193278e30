"""Private files, planted all over a copy of the project, reach no archive, wheel, sdist or site."""

import io
import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from whalebook import archive

REPOSITORY = Path(__file__).parents[2]
SECRET = b"unpublished" + b"-record"  # in two parts, since this file is packed too
PLANTED = [
    *("notes.txt", "my-data/brydes/estimates.csv", "data/my-data/notes.csv", "data/sourced/draft.csv"),
    *("chapters/draft.md", "chapters/reference/table.csv", "benchmarks/results/mine.csv", "tests/mine.json"),
    *("whalecore/mine.py", "whalecore/hazard/sightings.csv", "whalebook/site/static/mine.csv"),
]


def run(folder, *command):
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("WHALECORE_", "PYTHONPATH"))}
    done = subprocess.run(command, cwd=folder, env=kept, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr
    return done.stdout


def contents(name, content):
    """A file and, if it is an archive, all that it holds at any depth."""
    yield name, content
    if name.endswith((".zip", ".whl")):
        with zipfile.ZipFile(io.BytesIO(content)) as packed:
            for inner in packed.namelist():
                yield from contents(f"{name}/{inner}", packed.read(inner))
    elif name.endswith(".tar.gz"):
        with tarfile.open(fileobj=io.BytesIO(content)) as packed:
            for member in filter(tarfile.TarInfo.isfile, packed):
                yield from contents(f"{name}/{member.name}", packed.extractfile(member).read())


def test_nothing_private_is_published(tiny, tmp_path):
    """Nothing is packed by what git knows, so an unpacked archive stands for a checkout too."""
    files = archive.gather(REPOSITORY) | archive.gather(tiny.root, ["chapters/sums.md"])
    with zipfile.ZipFile(io.BytesIO(archive.pack(files, "book"))) as packed:
        packed.extractall(tmp_path)
    root = tmp_path / "book"
    for name in PLANTED:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(b"# " + SECRET)
    if os.name != "nt":
        (root / "data/files.csv").unlink()
        (root / "data/files.csv").symlink_to(root / "notes.txt")
    (records := root / "data/my-data/antarctic").mkdir()
    rows = [
        f"{block},{year},{900 + year % 7 * 99},0.2,{SECRET.decode()}" for block in "AB" for year in (1990, 1996, 2001)
    ]
    (records / "estimates.csv").write_text("\n".join(["block,year,estimate,cv,remark", *rows]), encoding="utf-8")

    run(root, sys.executable, "-m", "whalebook", "build", "--data", "data/my-data", "--out", tmp_path / "out")
    run(root, sys.executable, "-m", "hatchling", "build", "--directory", tmp_path / "out/dist")
    paths = [path for top in ("html", "dist") for path in (tmp_path / "out" / top).rglob("*") if path.is_file()]
    published = dict(each for path in paths for each in contents(path.as_posix(), path.read_bytes()))
    assert [name for name, content in published.items() if SECRET in content] == []
    # The site's archive, the sdist, the wheel and the wheel's own archive each have the project's files.
    for ending in ("whalecore/hazard/model.py", "data/printed/skaug-table1.csv"):
        assert sum(name.endswith(ending) for name in published) == 4


def test_the_manifest_lists_what_git_tracks():
    if not (REPOSITORY / ".git").exists():
        pytest.skip("needs a checkout")
    assert archive.listed() == run(REPOSITORY, "git", "ls-files", "-z").split("\0")[:-1], "run: make manifest"
