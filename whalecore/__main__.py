"""``python -m whalecore`` is the ``whalecore`` command."""

from whalecore.book.build.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
