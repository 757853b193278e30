"""A chapter's MyST as the plain Markdown that Jupyter shows: for the notebook downloads, and for JupyterLab."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import pybtex.database

from whalebook import ledger
from whalebook.options import root
from whalebook.toc import sources

_ROLE = re.compile(r"\{([a-z:-]+)\}`([^`]+)`")
_OPENING = re.compile(r"(:{3,}|`{3,})\{([\w:-]+)\} *(.*)")
_LABEL = re.compile(r"\(.+\)=")
_DEFINITION = re.compile(r"^(\S.*)\n: ", re.MULTILINE)
EQUATION_LABEL = re.compile(r"\$\$ *\(([\w:-]+)\)")


class Plain:
    """``numbers`` holds "Table 2.1", "Figure 2.1" or "2.1" under the name of each table, figure and equation."""

    def __init__(self, numbers: Mapping[str, str], labels: Sequence[dict[str, str]]) -> None:
        self._numbers, self._labels, self._figure = numbers, labels, ""

    def prose(self, text: str) -> str:
        """Text without labels, roles or directives."""
        text = _DEFINITION.sub(r"**\1**  \n", "\n".join(_lines(iter(text.splitlines()))).strip())
        text = EQUATION_LABEL.sub(lambda match: rf"\tag{{{self._number(match[1])}}}$$", text)
        return _ROLE.sub(lambda match: self._role(match[1], match[2]), text)

    def output(self, output: dict[str, Any]) -> bool:
        """Give a cell's output its number and a plain caption. False if it is for the book alone, not for a reader."""
        metadata = output.get("metadata", {})
        shown = metadata.pop("whalecore", {})
        kind = shown.get("kind")
        if kind == "figure":
            self._figure = shown["name"]
        if kind in ("table", "caption"):
            name = shown["layout"]["name"] if kind == "table" else self._figure
            text = self.prose(output["data"]["text/markdown"])
            output["data"]["text/markdown"] = f"**{self._number(name)}.** {text}"
        return kind not in ("entry", "note", "findings", "prose")

    def _role(self, role: str, text: str) -> str:
        title, _, target = (part.strip() for part in text.removesuffix(">").rpartition("<"))
        if role == "tally":
            return str(ledger.tally(self._labels, text))
        if role == "numref":
            return self._number(target)
        if role == "eq":
            return f"({self._number(text)})"
        if role == "cite:t":
            return "; ".join(f"{authors} ({year})" for authors, year in self._cited(text))
        if role.startswith("cite"):
            return f"({'; '.join(f'{authors} {year}' for authors, year in self._cited(text))})"
        if role == "ref":
            return f"*{title or self._headings.get(target, target)}*"
        return title or (f"`{target.rpartition('.')[2]}`" if role.startswith("py:") else target)

    def _number(self, name: str) -> str:
        return self._numbers.get(name, name)

    def _cited(self, keys: str) -> Iterator[tuple[str, str]]:
        for key in map(str.strip, keys.split(",")):
            entry = self._works.get(key)
            names = [" ".join(person.last_names).strip("{}") for person in entry.persons["author"]] if entry else [key]
            yield f"{names[0]} et al." if len(names) > 2 else " and ".join(names), entry.fields["year"] if entry else ""

    @cached_property
    def _works(self) -> Any:
        return pybtex.database.parse_file(root() / "references.bib", encoding="utf-8").entries

    @cached_property
    def _headings(self) -> dict[str, str]:
        return dict(re.findall(r"^\((.+)\)=\n#+ (.+)", "\n".join(sources().values()), re.MULTILINE))


def _lines(lines: Iterator[str], fence: str = "") -> Iterator[str]:
    """Drop labels, and turn directives into quotations."""
    for line in lines:
        if fence and line.strip() == fence:
            return
        if opening := _OPENING.fullmatch(line):
            title = opening[3].strip() or opening[2].capitalize()
            yield from (f"> {each}" for each in (f"**{title}**", "", *_lines(lines, opening[1])))
        elif not _LABEL.fullmatch(line) and not (fence and re.match(r":[\w-]+:", line)):
            yield line
