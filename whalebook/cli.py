"""The ``whalecore`` command: its arguments, its exit codes, and what it says when it cannot go on."""

import argparse
import errno
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from whalebook.options import DATA_SETS, PACKAGE, BuildError, Options, folder_key, installed, root
from whalecore import __version__
from whalecore.errors import InputError

FAILED, BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    argv = sys.argv[1:] if argv is None else argv
    try:
        checkout = root() / "whalebook"
        if (checkout / "__main__.py").is_file() and checkout.resolve() != PACKAGE:
            return _checkouts_own(argv)
        parser = _parser()
        arguments, others = parser.parse_known_args(argv)
        return _run(arguments if arguments.command == "lab" else parser.parse_args(argv), others)
    except BuildError as error:
        return _stop(str(error), FAILED)
    except InputError as error:
        return _stop(str(error), BAD_INPUT)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return _stop(f"the disk is full ({error}). Free some space and run it again." if full else str(error), FAILED)


def _checkouts_own(argv: Sequence[str]) -> int:
    """This copy was installed from elsewhere. Inside a checkout, the checkout's own code takes its place."""
    sys.path.insert(0, str(root()))
    for name in [name for name in sys.modules if name.partition(".")[0] in ("whalecore", "whalebook")]:
        del sys.modules[name]
    return importlib.import_module(__name__).main(argv)


def _run(arguments: argparse.Namespace, others: list[str]) -> int:
    chosen = {name: getattr(arguments, name, None) for name in ("quick", "seed", "jobs", "data")}
    options = Options(**{name: value for name, value in chosen.items() if value is not None})
    if installed() and arguments.command in ("lab", "write-ledger"):
        raise InputError(f"{arguments.command} works only inside a checkout of the book")
    if arguments.command == "lab":
        from whalebook import lab

        return lab.launch(options.quick, others)
    from whalebook import commands

    os.environ.update(options.environment())
    out = getattr(arguments, "out", None) or (Path.cwd() if installed() else root()) / "_build"
    if arguments.command == "build":
        return commands.build(options, out, arguments.pdf)
    if arguments.command == "verify":
        return commands.verify(options, arguments.json, arguments.only)
    return commands.write_ledger(options, out)


def _stop(message: str, code: int) -> int:
    print(f"whalecore: {message}", file=sys.stderr)
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="whalecore",
        description="Build, verify or edit the book.",
        epilog="Exit codes: 0 success, 1 a mismatch or a failed build, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"whalecore {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    build = command("build", "execute what has changed and build the site")
    build.add_argument("--out", type=Path, metavar="DIR", help="put the site in DIR/html (default: _build)")
    build.add_argument("--pdf", action="store_true", help="also print DIR/book.pdf; needs Chromium, Chrome or Edge")
    verify = command("verify", "run every analysis afresh and compare its results and findings with the release")
    verify.add_argument("--json", action="store_true", help="print only this run's ledger, as JSON")
    verify.add_argument(
        "--only",
        action="append",
        default=[],
        type=folder_key,
        choices=DATA_SETS,
        metavar="NAME",
        help=f"run and compare one paper: {', '.join(DATA_SETS)}; may be repeated",
    )
    release = command("write-ledger", "replace data/ledger.csv and data/findings.csv with the results of a full run")
    lab = command("lab", "open the chapters in JupyterLab, which gets any further arguments")
    for each in (build, verify, lab):
        each.add_argument("--quick", action="store_true", help="use few replicates, for a faster and looser run")
    for each in (build, verify):
        each.add_argument("--seed", type=_seed, metavar="N", help="the seed of every simulation (default: 1)")
        each.add_argument("--data", type=Path, metavar="DIR", help="use the data sets in DIR in place of the book's")
    for each in (build, verify, release):
        each.add_argument("--jobs", type=_jobs, metavar="N", help="worker processes (default: one for each core)")
    return parser


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number, zero or more, not {text!r}")
    return int(text)


def _jobs(text: str) -> int:
    if text != "-1" and not (text.isdecimal() and 0 < int(text) <= 1024):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 1024, or -1 for every core, not {text!r}")
    return int(text)
