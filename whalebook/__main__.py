"""The ``whalecore`` command starts here. Nothing slow is imported until Ctrl-C is provided for."""

import os
import signal
import sys
from typing import Any, NoReturn

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def main() -> int:
    """Run the command. Wherever an interruption falls, it ends with one line and no traceback."""
    _on_interrupt(_unwind)
    # Where JupyterLab is installed, jsonschema would take seconds to build a grammar for addresses that we never check.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]  # on Windows it may have no σ
    try:
        from whalebook import cli

        return cli.main()
    finally:
        if _leave in map(signal.getsignal, _SIGNALS):  # whatever error a library has made of the interruption
            _leave()


def _on_interrupt(handler: Any) -> None:
    """Handle Ctrl-C and the requests to end, except those that the caller chose to ignore, as ``nohup`` does."""
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)


def _unwind(*_: object) -> None:
    """Stop the work and clear up. A second interruption does not wait for that, and the next build does it."""
    _on_interrupt(_leave)
    sys.unraisablehook = _leave  # Python would print an interruption that fell in a finaliser, and carry on
    raise KeyboardInterrupt


def _leave(*_: object) -> NoReturn:
    try:
        os.write(2, b"whalecore: interrupted. Nothing was lost, and the command can be run again.\n")
    finally:
        os._exit(130)


if __name__ == "__main__":
    raise SystemExit(main())
