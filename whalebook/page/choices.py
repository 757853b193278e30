"""The places where a paper is silent, or where we would do otherwise. Each paper's rows make one table."""

from dataclasses import asdict, dataclass

from whalebook.page import notebook
from whalebook.page.formats import numbers_in
from whalebook.page.tables import literal
from whalebook.papers import PAPERS

NOT_MEASURED = "not measured"


@dataclass(frozen=True)
class Choice:
    """One such place. Every field is plain text, and ``numbers`` has those of the last three unrounded."""

    paper: str
    topic: str
    stated: str
    instead: str
    measure: str
    published: str
    ours: str
    matters: str
    numbers: list[tuple[float, ...]]


def choice(
    paper: str,
    topic: str,
    *,
    stated: str,
    instead: str = "",
    measure: str = "",
    published: str = "",
    ours: str = "",
    matters: str = NOT_MEASURED,
) -> None:
    """Add a row to a paper's table of choices.

    ``stated`` says what the paper prescribes or leaves open, and what the ledger therefore does. ``instead`` is our
    variant, or the other readings. ``published`` and ``ours`` are the values of ``measure`` under the two, and
    ``matters`` is the size of the difference in a few words. Make their numbers with :func:`number`, :func:`span`
    or another format, and join them with ``+``, so that the table's CSV file has them at full precision.
    """
    if paper not in PAPERS:
        raise ValueError(f"{topic}: the paper {paper!r} is not one of {', '.join(PAPERS)}")
    compared = (instead, measure, published, ours, matters != NOT_MEASURED)
    if any(compared[1:]) and not all(compared):
        raise ValueError(f"{topic}: a comparison needs all of instead, measure, published, ours and matters")
    given = (published, ours, matters)
    published, ours, matters = (notebook.with_minus(str(text)) for text in given)
    row = Choice(paper, topic, stated, instead, measure, published, ours, matters, list(map(numbers_in, given)))
    values = f" {measure}: {row.published} as published, {row.ours} otherwise ({row.matters})." if measure else ""
    shown = f"**{literal(topic)}.** {literal(f'{stated} {instead}'.strip() + values)}"
    notebook.emit({"text/markdown": shown}, "choice", choice=asdict(row))
