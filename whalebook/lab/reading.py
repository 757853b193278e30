"""A chapter's prose and captions as JupyterLab shows them. This is also the extension that its kernel loads."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

from whalebook import ledger, toc
from whalebook.options import Options, data_path
from whalebook.page import notebook
from whalebook.page.prose import conditions, settle
from whalebook.plain import EQUATION_LABEL, UNKNOWN, Plain


def plain() -> Plain:
    """Numbers for tables, figures and equations come from their order in the source, since no site need exist."""
    numbers: dict[str, str] = {}
    for chapter, text in enumerate(toc.sources().values()):
        kinds = {
            "Table ": re.findall(r'(?:"|\} )(tbl-[\w-]+)["\n]', text),
            "Figure ": re.findall(r'"(fig-[\w-]+)"', text),
            "": EQUATION_LABEL.findall(text),
        }
        for word, names in kinds.items():
            numbers |= {name: f"{word}{chapter}.{at}" for at, name in enumerate(dict.fromkeys(names), 1)}
    released = data_path("ledger.csv")
    return Plain(numbers, ledger.labels(ledger.read(released)) if released.is_file() else [])


def shown(style: Plain, text: str, said: Mapping[str, str], claims: Mapping[str, bool]) -> dict[str, str]:
    """The output for a stretch of prose. Until a condition is evaluated it counts as in the released run."""
    pending = dict.fromkeys(conditions(text), Options.current().data is None)
    text = settle(text, {**pending, **claims}, strict=False)
    waiting = set(re.findall(r"\{glue:text\}`([^`]+)`", text)) - said.keys()
    notice = f"\n\n*Run the chapter to fill in each {UNKNOWN}*" if waiting else ""
    return {"text/markdown": style.prose(text, said) + notice}


def load_ipython_extension(shell: Any) -> None:
    """Add the ``%%prose`` cell, and bring every such cell up to date after each cell that runs."""
    style = plain()
    on_screen: dict[str, dict[str, str]] = {}

    def prose(_: str, text: str, update: bool = False) -> None:
        output = shown(style, text, notebook.texts_now, notebook.claims_now)
        if not update or output != on_screen[text]:
            on_screen[text] = output
            name = hashlib.sha256(text.encode()).hexdigest()
            shell.display_pub.publish(output, transient={"display_id": name}, update=update)

    def bring_up_to_date(_: object) -> None:
        for text in on_screen:
            prose("", text, update=True)

    shell.register_magic_function(prose, "cell")
    shell.events.register("post_run_cell", bring_up_to_date)
    notebook.filters.append(style.output)
