"""The API's pages, and the links to them from the names in a cell."""

import re
from typing import Any

from matplotlib import axes, figure
from sphinx.application import Sphinx
from sphinx.config import Config

from whalecore import results


def setup(app: Sphinx) -> None:
    """Teach autodoc and sphinx-codeautolink the package's ways."""
    app.connect("config-inited", _configure)
    app.connect("autodoc-process-signature", _public_signature)
    app.connect("env-updated", _note_members, priority=100)


def _public_signature(app: Sphinx, what: str, name: str, thing: Any, _: Any, signature: str | None, *__: Any) -> Any:
    """A class that documents no parameters is a result, which readers get from a function and never construct."""
    if what != "class" or signature is None:
        return None
    return signature.replace(", design=None", "") if "Parameters\n" in (thing.__doc__ or "") else "", None


def _configure(app: Sphinx, config: Config) -> None:
    config.codeautolink_concat_default = True
    vars(results).update(Axes=axes.Axes, Figure=figure.Figure)  # it evaluates the annotations that name them
    config.codeautolink_custom_blocks = {"python": _see_through_the_cache}
    # Code that is not found again once highlighted goes without links. Sphinx cannot cache a function.
    config.suppress_warnings = [*config.suppress_warnings, "codeautolink", "config.cache"]


def _see_through_the_cache(code: str) -> tuple[str, str]:
    """Have ``book.cached(f)(...)`` read as a call of ``f``, so that the methods of its result are linked too."""
    return code, re.sub(r"book\.cached\(([\w.]+)\)\(", r"\1(book.cached, ", code)


def _note_members(app: Sphinx, env: Any) -> None:
    """A class is documented as ``hazard.Fit`` but met as ``hazard.fitting.Fit``. Give its members both names too."""
    objects = env.domains["py"].objects
    defined_as = {entry.node_id: name for name, entry in objects.items() if entry.aliased}
    for name, entry in list(objects.items()):
        owner, _, member = name.rpartition(".")
        if owner in defined_as:
            objects.setdefault(f"{defined_as[owner]}.{member}", entry._replace(aliased=True))
