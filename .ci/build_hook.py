"""Fill the sdist and the wheel from the list of the project's files. The wheel also gets the archive of its source."""

import runpy
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BOOK = (
    *("CITATION.cff", "_config.yml", "_toc.yml", "index.md", "references.bib"),
    *("chapters/", "data/", "benchmarks/results/"),
)


class Hook(BuildHookInterface):
    """An editable install needs no file, since it reads the checkout."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        root = Path(self.root)
        archive = SimpleNamespace(**runpy.run_path(str(root / "whalebook/archive.py")))
        files = source = archive.gather(root)
        if self.target_name == "wheel":
            files = {name: content for name, content in source.items() if name.startswith(("whalecore/", "whalebook/"))}
            files |= {f"whalebook/_book/{name}": source[name] for name in source if name.startswith(BOOK)}
            files[archive.PACKED] = archive.pack(source, "whalecore")
        for name, content in files.items():
            path = Path(self._folder.name, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(0o755 if content.startswith(b"#!") else 0o644)
            build_data["force_include"][str(path)] = name

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
