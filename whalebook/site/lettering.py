"""Letter the tables, figures and equations of the parts that have no chapter numbers."""

from collections import Counter
from typing import Any

from sphinx.application import Sphinx

from whalebook.toc import letters


def setup(app: Sphinx) -> None:
    """Sphinx numbers them between these two steps, and writes a page again if it finds other numbers than it left."""
    app.connect("env-get-updated", _restore, priority=100)
    app.connect("env-get-updated", _letter, priority=900)


def _restore(app: Sphinx, env: Any) -> list[str]:
    env.toc_fignumbers = getattr(env, "whalebook_unlettered", env.toc_fignumbers)
    return []


def _letter(app: Sphinx, env: Any) -> list[str]:
    env.whalebook_unlettered, counts = dict(env.toc_fignumbers), Counter[tuple[str, str]]()

    def following(letter: str, kind: str) -> tuple[str, int]:
        counts[letter, kind] += 1
        return letter, counts[letter, kind]

    for page, letter in letters().items():
        kinds = env.toc_fignumbers.get(page, {}).items()
        env.toc_fignumbers[page] = {kind: {name: following(letter, kind) for name in names} for kind, names in kinds}
    return []
