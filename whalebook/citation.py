"""How the book is cited. ``CITATION.cff`` holds its address, its repository and its DOI, where it has them."""

import json
import os
import re
from dataclasses import dataclass
from urllib.parse import quote

import yaml

from whalebook.options import root
from whalecore.errors import InputError

FILE = "CITATION.cff"
_ADDRESS = (
    r"https?://[A-Za-z0-9][A-Za-z0-9.-]*(:\d+)?(/[A-Za-z0-9._~%+@/-]*)?",
    "a web address such as https://example.org/book, with no user name, query or space",
)
_DOI = (r"10\.\d{4,9}(\.\d+)?/[A-Za-z0-9:/_;.()\[\]-]+", "a bare DOI, which begins with 10. and has a slash in it")
# Each key, with the variable that fills it in where the file is silent, and what it must look like.
_KEYS = {
    "url": ("WHALECORE_URL", *_ADDRESS),
    "repository-code": ("WHALECORE_REPOSITORY", *_ADDRESS),
    "doi": ("WHALECORE_DOI", *_DOI),
}


@dataclass(frozen=True)
class Citation:
    """What is known of the book as a work. ``text`` is the file, with whatever the variables filled in."""

    text: str = ""
    title: str = ""
    authors: tuple[str, ...] = ()
    url: str = ""
    repository: str = ""
    doi: str = ""

    @property
    def places(self) -> dict[str, str]:
        """The addresses that it has, by what each is."""
        resolver = self.doi and f"https://doi.org/{quote(self.doi, safe='/:;()')}"
        places = {"DOI": resolver, "Site": self.url, "Repository": self.repository}
        return {name: address for name, address in places.items() if address}

    def bibtex(self, year: str, note: str) -> str:
        """The entry for a BibTeX file."""
        fields = {
            "author": " and ".join(name if ", " in name else f"{{{name}}}" for name in map(_latex, self.authors)),
            "title": f"{{{_latex(self.title)}}}",
            "year": year,
            "note": _latex(note),
            "doi": self.doi,
            "url": self.url or self.repository,
        }
        lines = ",\n".join(f"  {name:<6} = {{{value}}}" for name, value in fields.items() if value)
        return f"@misc{{whalecore,\n{lines}\n}}"


def read() -> Citation:
    """The book's citation. A book without the file has an empty one."""
    path = root() / FILE
    if not path.is_file():
        return Citation()
    try:
        text = path.read_text(encoding="utf-8-sig")
        given = yaml.safe_load(text)
        title, authors = str(given["title"]), tuple(map(_name, given["authors"]))
    except KeyError as error:
        raise InputError(f"{path}: it lacks {error.args[0]}") from error
    except (yaml.YAMLError, UnicodeError, AttributeError, TypeError) as error:
        raise InputError(f"{path}: not a citation file ({error})") from error
    values = []
    for key, (variable, pattern, expected) in _KEYS.items():
        value = given.get(key, os.environ.get(variable, ""))
        if (value or key in given) and not (isinstance(value, str) and re.fullmatch(pattern, value)):
            place = f"{path}: {key}" if key in given else f"the variable {variable}"
            raise InputError(f"{place} must be {expected}, not {value or ''!r}. If there is none, leave it out")
        if value and key not in given:
            text = f"{text.rstrip()}\n{key}: {json.dumps(value)}\n"
        values.append(value)
    return Citation(text, title, authors, *values)


def _name(author: dict[str, str]) -> str:
    return author.get("name") or ", ".join(filter(None, [author["family-names"], author.get("given-names")]))


def _latex(text: str) -> str:
    return re.sub(r"[&%$#_{}]", r"\\\g<0>", text)
