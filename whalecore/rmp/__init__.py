"""The catch limit algorithm of the IWC's Revised Management Procedure, for one area.

This is our implementation of that one step. It is not the Commission's program.
"""

from whalecore.rmp.limit import CatchLimit, catch_limit

__all__ = ["CatchLimit", "catch_limit"]
