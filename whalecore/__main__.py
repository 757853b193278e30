"""The ``whalecore`` command starts here. Nothing slow is imported until Ctrl-C is provided for."""

import os
import signal
import sys

INTERRUPTED = 130


def main() -> int:
    """Run the command. Wherever an interruption falls, it ends with one line and no traceback."""
    _on_interrupt(_leave)  # until the work starts there is nothing to clear up
    # Where JupyterLab is installed, jsonschema would take seconds to build a grammar for addresses that we never check.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    from whalecore.book.build import cli

    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # redirected on Windows, it has no σ and few scripts
    _on_interrupt(_unwind)
    try:
        try:
            return cli.main()
        finally:
            interrupted = signal.getsignal(signal.SIGTERM) is _leave or signal.getsignal(signal.SIGINT) is _leave
            _on_interrupt(signal.SIG_IGN)
    except KeyboardInterrupt:
        pass
    except Exception:
        if not interrupted:  # a library may turn the interruption into an error of its own
            raise
    return say_interrupted()


def say_interrupted() -> int:
    """Say so, and give the exit code."""
    print("whalecore: interrupted. Nothing was lost, and the command can be run again.", file=sys.stderr, flush=True)
    return INTERRUPTED


def _on_interrupt(handler: object) -> None:
    """Handle Ctrl-C and the requests to end, except those that the caller chose to ignore, as ``nohup`` does."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)  # type: ignore[arg-type]


def _leave(*_: object) -> None:
    try:
        say_interrupted()
    finally:
        os._exit(INTERRUPTED)


def _unwind(*_: object) -> None:
    """Stop the work and clear up. A second interruption does not wait for that, and the next build does it."""
    _on_interrupt(_leave)
    sys.unraisablehook = _leave  # Python would print an interruption that fell in a finaliser, and carry on
    raise KeyboardInterrupt


if __name__ == "__main__":
    raise SystemExit(main())
