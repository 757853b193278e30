"""Gather the licences of the scripts, styles and fonts that the site bundles, into its ``licences.txt``.

Run it after a change to a theme, to MathJax or to vl-convert. It needs npm, and the package installed. The Python
packages carry their own licences, but not those of the JavaScript that they bundle.
"""

import re
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path

import vl_convert
from fontTools.ttLib import TTFont

TARGET = Path(__file__).parents[1] / "whalebook/site/static/licences.txt"
PYTHON = (
    *("sphinx", "pydata-sphinx-theme", "sphinx-book-theme", "myst-nb", "sphinx-copybutton", "sphinx-togglebutton"),
    *("sphinx-design", "sphinx-thebe", "sphinx-codeautolink", "pygments", "accessible-pygments", "vl-convert-python"),
)
JAVASCRIPT = (
    *(f"vega@{vl_convert.get_vega_version()}", f"vega-embed@{vl_convert.get_vega_embed_version()}"),
    *(f"vega-lite@{vl_convert.get_vegalite_versions()[-1]}", "lodash.debounce"),
    *("mathjax@3.2", "speech-rule-engine@4", "mhchemparser", "bootstrap@5.3.3", "@popperjs/core@2", "clipboard@2.0.8"),
)
LICENCE = re.compile(r"(?i)(.*_)?licen[cs]e.*")


def licences() -> Iterator[tuple[str, str]]:
    for name in PYTHON:
        for path in (path for path in distribution(name).files or () if LICENCE.fullmatch(path.name)):
            yield "Font Awesome" if "fontawesome" in path.parts else name, path.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["npm", "install", "--ignore-scripts", "--prefix", folder, *JAVASCRIPT], check=True)
        for path in Path(folder, "node_modules").rglob("*"):
            if LICENCE.fullmatch(path.name) and path.is_file() and path.with_name("package.json").is_file():
                yield path.parent.as_posix().rpartition("node_modules/")[2], path.read_text("utf-8")
    for path in distribution("sphinx-mathjax-offline").files or ():
        if path.name == "MathJax_Main-Regular.woff":
            names = TTFont(path.locate())["name"]
            notice = "\n".join(filter(None, map(names.getDebugName, (0, 13))))
            yield "MathJax's fonts", f"{notice}\n\nThe text of the SIL Open Font License is under Font Awesome."


def main() -> None:
    users = defaultdict(set)
    for name, text in licences():
        users[text.strip().replace("\r\n", "\n")].add(name)
    parts = sorted(f"{', '.join(sorted(names))}\n\n{text}" for text, names in users.items())
    opening = "The licences of the scripts, styles and fonts that this site bundles, and of what those depend on."
    TARGET.write_text(f"\n\n{'=' * 79}\n".join([opening, *parts]) + "\n", encoding="utf-8-sig", newline="")


if __name__ == "__main__":
    main()
