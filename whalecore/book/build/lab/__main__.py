"""What ``make lab`` runs. It takes ``--quick``, and hands any other argument to JupyterLab."""

import os
import sys
from pathlib import Path

from jupyterlab.labapp import LabApp

from whalecore.book.build import toc
from whalecore.book.build.lab import files
from whalecore.book.page.options import cache_folder, root


def main() -> None:
    os.environ.update(WHALECORE_ROOT=str(root()), WHALECORE_CACHE=str(cache_folder()))
    if "--quick" in sys.argv:
        os.environ["WHALECORE_QUICK"] = "1"
    settings = {
        "ServerApp.root_dir": root(),
        "ServerApp.allow_root": hasattr(os, "geteuid") and os.geteuid() == 0,  # as in a container
        "ServerApp.contents_manager_class": f"{files.__name__}.Chapters",
        "ServerApp.kernel_spec_manager_class": f"{files.__name__}.Kernels",
        "LabApp.app_settings_dir": Path(__file__).parent,
        "LabApp.extension_manager": "readonly",  # the default one asks the network
        "LabApp.default_url": f"/lab/tree/{toc.contents()[1][1][0]}.md",
    }
    theirs = [argument for argument in sys.argv[1:] if argument != "--quick"]
    ours = [f"--{name}={value}" for name, value in settings.items()]
    LabApp.launch_instance([*ours, *theirs])


if __name__ == "__main__":
    main()
