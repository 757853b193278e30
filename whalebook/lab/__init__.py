"""JupyterLab on the chapters' own files, with prose that follows the numbers as the cells are run.

Jupyter cannot show the book's citations, cross-references, computed numbers or conditional sentences. So a chapter
opens with each stretch of prose as a folded cell, whose output is that prose in plain Markdown, and is saved as it was.
"""

import os
from importlib.util import find_spec
from pathlib import Path

from whalebook import toc
from whalebook.options import cache_folder, root
from whalecore.errors import InputError


def launch(quick: bool, arguments: list[str]) -> int:
    """Run JupyterLab, with any further arguments of its own, until it is shut down."""
    if not find_spec("jupyterlab"):
        raise InputError("lab needs JupyterLab. Install the extra: pip install --constraint requirements.lock '.[lab]'")
    from jupyterlab.labapp import LabApp

    os.environ.update(WHALECORE_ROOT=str(root()), WHALECORE_CACHE=str(cache_folder()))
    if quick:
        os.environ["WHALECORE_QUICK"] = "1"
    settings = {
        "ServerApp.root_dir": root(),
        "ServerApp.allow_root": hasattr(os, "geteuid") and os.geteuid() == 0,  # as in a container
        "ServerApp.contents_manager_class": f"{__name__}.files.Chapters",
        "ServerApp.kernel_spec_manager_class": f"{__name__}.files.Kernels",
        "LabApp.app_settings_dir": Path(__file__).parent,
        "LabApp.extension_manager": "readonly",  # the default one asks the network
        "LabApp.default_url": f"/lab/tree/{toc.contents()[1][1][0]}.md",
    }
    LabApp.launch_instance([*(f"--{name}={value}" for name, value in settings.items()), *arguments])
    return 0
