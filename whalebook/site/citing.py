"""The site's citation, and the archive of its own source."""

import html
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx
from sphinx.config import Config

from whalebook import archive, citation
from whalebook.edition import edition
from whalebook.options import PACKAGE, BuildError, installed, root
from whalebook.site.pages import RUNS, BookDirective
from whalecore import __version__

ARCHIVE = "whalecore-source.zip"


def setup(app: Sphinx) -> None:
    """Register the directives, the footer and the two files."""
    app.add_directive("citation", Cite)
    app.add_directive("source-archive", Source)
    app.connect("config-inited", _configure)
    app.connect("env-updated", _write_files)


class Cite(BookDirective):
    """The citation in words and as BibTeX, with whatever addresses the book has. The argument is its year.

    With ``:brief:`` it has the words alone.
    """

    required_arguments = 1
    option_spec = {"brief": directives.flag}

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()  # for the commit
        work, (year,), note = citation.read(), self.arguments, edition()
        if not work.text:
            raise self.error(f"the book has no {citation.FILE}")
        words = nodes.paragraph("", f"{'; '.join(work.authors)} ({year}). ", nodes.emphasis("", f"{work.title}."))
        words += nodes.Text(f" {note}.")
        places = [
            nodes.paragraph("", f"{name}: ", nodes.reference("", address, refuri=address))
            for name, address in work.places.items()
        ]
        quotation = nodes.block_quote("", words, *places, classes=["how-to-cite"])
        if "brief" in self.options:
            return [quotation]
        entry = work.bibtex(year, note)
        return [
            quotation,
            nodes.paragraph("", "The book has no DOI. " * (not work.doi) + "In BibTeX:"),
            nodes.literal_block(entry, entry, language="bibtex", classes=["bibtex"]),
            nodes.paragraph("", "Reference managers can read ", self.file_link(citation.FILE), nodes.Text(".")),
        ]


class Source(BookDirective):
    """A link to the archive."""

    def run(self) -> list[nodes.Node]:
        return [nodes.paragraph("", "Download ", self.file_link(ARCHIVE), classes=["files"])]


def source_archive(pages: list[str]) -> bytes:
    """The archive of the book that is being built, whose citation file is the site's."""
    if not installed():
        files = archive.gather(root(), pages=[f"{name}.md" for name in pages])
    elif (packed := PACKAGE.parent / archive.PACKED).is_file():
        files = archive.unpack(packed)
    else:
        raise BuildError(f"{packed} is missing; install whalecore again")
    if text := citation.read().text:
        files[citation.FILE] = text.encode()
    return archive.pack(files, f"whalecore-{__version__}")


def _configure(app: Sphinx, config: Config) -> None:
    work = citation.read()
    config.html_baseurl = work.url and f"{work.url.rstrip('/')}/"
    app.connect("html-page-context", partial(_footer, work.places))


def _footer(places: dict[str, str], app: Sphinx, _page: str, _template: str, context: Any, _: Any) -> None:
    pathto: Callable[..., str] = context["pathto"]
    links = {"Source archive": pathto(ARCHIVE, resource=True), **places}
    links["Licences"] = pathto("_static/licences.txt", resource=True)
    row = " · ".join(f'<a href="{html.escape(address)}">{name}</a>' for name, address in links.items())
    context["theme_extra_footer"] = f'<p class="edition"></p><p class="places">{row}</p>'


def _write_files(app: Sphinx, _: Any) -> None:
    Path(app.outdir, ARCHIVE).write_bytes(source_archive(list(RUNS[app].chapters)))
    if text := citation.read().text:
        Path(app.outdir, citation.FILE).write_bytes(text.encode())
