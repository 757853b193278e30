"""Print the built site as one PDF, with a title page and a table of contents."""

import contextlib
import html
import os
import posixpath
import shutil
import subprocess
import tempfile
import time
from collections.abc import Container
from pathlib import Path
from string import Template

import pypdf
import yaml
from bs4 import BeautifulSoup, Tag

from whalebook.edition import edition, notices
from whalebook.options import BuildError, Options, root
from whalebook.processes import end_family
from whalebook.toc import without_manual
from whalecore.errors import InputError

FLAGS = ("--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync")
_MAC_APPS = ("Google Chrome", "Microsoft Edge", "Chromium")
_WINDOWS_APPS = (("Google/Chrome", "chrome"), ("Microsoft/Edge", "msedge"), ("Chromium", "chrome"))
_BROWSERS = (
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome", "microsoft-edge", "msedge"),
    *(f"{home}/Applications/{app}.app/Contents/MacOS/{app}" for app in _MAC_APPS for home in ("", "${HOME}")),
    *(
        f"{programs}/{folder}/Application/{program}.exe"
        for folder, program in _WINDOWS_APPS
        for programs in ("${PROGRAMFILES}", "${PROGRAMFILES(X86)}", "${LOCALAPPDATA}")
    ),
)
_SCREEN_ONLY = (
    "details.above-input, .headerlink, .csv, .files, .toctree-wrapper, .landing > *, .to-checks, form, script"
)
_TIMEOUT_S = 600


def find_browser() -> str:
    """The browser named by ``WHALECORE_BROWSER``, or else the first one on the path or where its installer puts it."""
    chosen = os.environ.get("WHALECORE_BROWSER")
    places = [chosen] if chosen else [os.path.expandvars(place) for place in _BROWSERS]
    if found := next(filter(None, map(shutil.which, places)), None):
        return found
    raise InputError(
        f"--pdf needs Chromium, Chrome or Edge, and {f'{chosen} is no program' if chosen else 'none was found'}. "
        "Install one (on Debian: apt install chromium), or set WHALECORE_BROWSER to its path."
    )


def write(site: Path, target: Path, browser: str) -> None:
    """Print twice: the first pass finds the page on which each chapter begins."""
    printed_pages = [name for _, names in without_manual() for name in names]
    articles = {name: _article(site, name, printed_pages) for name in printed_pages}
    template = Template((Path(__file__).parent / "print.html").read_text(encoding="utf-8"))
    config = yaml.safe_load((root() / "_config.yml").read_text(encoding="utf-8"))
    fixed = {
        "site": f"{site.as_uri()}/",
        "title": html.escape(config["title"]),
        "edition": html.escape(edition()),
        "notices": html.escape(" ".join(notices(Options.current()))),
        "body": "\n".join(map(str, articles.values())),
    }
    page, starts = target.with_suffix(".html"), dict[str, int]()
    for _ in range(2):
        page.write_text(template.substitute(fixed, contents=_contents(articles, starts)), encoding="utf-8")
        _print(browser, page, target)
        printed = pypdf.PdfReader(target)
        for name, place in printed.named_destinations.items():
            starts[name.lstrip("/")] = (printed.get_destination_page_number(place) or 0) + 1


def _key(page: str, fragment: str = "") -> str:
    """An id that is unique in the whole book."""
    return f"{page.replace('/', '-')}--{fragment}"


def _article(site: Path, name: str, pages: Container[str]) -> Tag:
    """A page's content, with its links pointing into the one document."""
    article = BeautifulSoup((site / f"{name}.html").read_text(encoding="utf-8"), "html.parser").select("article")[0]
    for element in article.select(_SCREEN_ONLY):
        element.extract()
    for element in article.select("[id]"):
        element["id"] = _key(name, str(element["id"]))
    article["id"] = _key(name)
    for image in article.select("img[src]"):
        image["src"] = ((site / name).parent / str(image["src"])).resolve().as_uri()
    for link in article.select("a[href]"):
        path, _, fragment = str(link["href"]).partition("#")
        path = path.partition("?")[0]
        page = posixpath.normpath(posixpath.join(posixpath.dirname(name), path.removesuffix(".html"))) if path else name
        if page in pages:
            link["href"] = f"#{_key(page, fragment)}"
        elif ":" not in path:  # a download or a module, which would point at this machine's disk
            link.unwrap()
    return article


def _contents(articles: dict[str, Tag], starts: dict[str, int]) -> str:
    lines = []
    for caption, names in without_manual():
        lines += [f'<p class="part">{html.escape(caption)}</p>'] if caption else []
        for name in names:
            title = html.escape(articles[name].select("h1")[0].get_text())
            lines.append(f'<a href="#{_key(name)}"><span>{title}</span><span>{starts.get(_key(name), 0)}</span></a>')
    return "\n".join(lines)


def _print(browser: str, page: Path, target: Path) -> None:
    target.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory(prefix="whalecore-", ignore_cleanup_errors=True) as profile:
        command = [
            *(browser, "--headless", "--disable-gpu", "--no-first-run", *FLAGS, f"--user-data-dir={profile}"),
            "--use-mock-keychain",  # or macOS may ask for a password
            *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),  # root has no other way
            *("--no-pdf-header-footer", "--generate-pdf-document-outline", "--virtual-time-budget=60000"),
            *(f"--print-to-pdf={target}", page.as_uri()),
        ]
        job = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True)
        try:
            said = _wait(job, target)
        finally:
            end_family(job.pid)
            job.kill()
            job.wait()
    if not _is_whole(target):
        raise BuildError(f"{browser} did not print the PDF. {said[-600:]}")


def _wait(job: subprocess.Popen[bytes], target: Path) -> str:
    """Wait until the browser ends or the PDF is whole, and give what it said. On macOS it may print and stay alive."""
    deadline = time.monotonic() + _TIMEOUT_S
    while not _is_whole(target):
        with contextlib.suppress(subprocess.TimeoutExpired):
            return job.communicate(timeout=0.2)[0].decode(errors="replace")
        if time.monotonic() > deadline:
            return f"It was stopped after {_TIMEOUT_S} s."
    return ""


def _is_whole(pdf: Path) -> bool:
    try:
        return b"%%EOF" in pdf.read_bytes()[-32:]
    except OSError:  # it is not there yet, or Windows keeps it for the browser
        return False
