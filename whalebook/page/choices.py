"""The places where a paper is silent, or where we would do otherwise. Each paper's rows make one table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add

from whalebook.page import prose
from whalebook.page.formats import Rounded
from whalebook.papers import PAPERS

BLOCK = re.compile(r"^:::\{choice\} (\S+) (.+?)\n(.*?)^:::$", re.DOTALL | re.MULTILINE)


@dataclass(frozen=True)
class Choice:
    """One such place, in plain text. ``published`` and ``ours`` are the values of ``measure`` under two readings."""

    paper: str
    topic: str
    stated: str
    instead: str = ""
    measure: str = ""
    published: str = ""
    ours: str = ""
    matters: str = "not measured"


def choices(text: str, values: prose.Values) -> Iterator[Choice]:
    """The ``choice`` blocks that stand in a chapter's text. Their fields keep their numbers unrounded."""
    quoted: list[Rounded] = []

    def hold(value: Rounded) -> str:
        quoted.append(value)
        return f"\2{len(quoted) - 1}\2"

    def filled(field: str) -> str:
        parts = " ".join(field.split()).split("\2")
        return reduce(add, (quoted[int(part)] if at % 2 else part for at, part in enumerate(parts)))

    for paper, topic, body in BLOCK.findall(prose.settle(text, values, hold)):
        fields = dict(re.findall(r"^:(\w+):(.*?)(?=^:\w+:|\Z)", body, re.DOTALL | re.MULTILINE))
        compared = fields.pop("values").split("|") if "values" in fields else []
        wanted = {"stated", "instead", "measure"} if compared else {"stated", *{"instead"} & set(fields)}
        if paper not in PAPERS or set(fields) != wanted or len(compared) not in (0, 3):
            raise ValueError(
                f"the choice {topic!r} needs one of {', '.join(PAPERS)} and :stated:. "
                "A comparison adds :instead:, :measure: and three :values: with | between them"
            )
        fields |= dict(zip(("published", "ours", "matters"), compared, strict=False))
        yield Choice(paper, topic, **{name: filled(field) for name, field in fields.items()})
