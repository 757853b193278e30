"""``python -m whalecore`` is the ``whalecore`` command."""

from whalecore.book.build.cli import main

raise SystemExit(main())
