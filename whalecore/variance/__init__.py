"""Additional variance: how much whales' movements between years add to a survey's uncertainty.

:func:`read_estimates` and :func:`fit` are the usual way in. :func:`reml` is the same estimator on bare arrays.
"""

from whalecore.variance.blocks import BlockFit, fit
from whalecore.variance.core import RemlFit, reml
from whalecore.variance.estimates import Estimates, example_estimates, read_estimates
from whalecore.variance.ice import IceFit, fit_ice
from whalecore.variance.shares import BiasCorrection, ShareFit, fit_shares

__all__ = [
    "BiasCorrection",
    "BlockFit",
    "Estimates",
    "IceFit",
    "RemlFit",
    "ShareFit",
    "example_estimates",
    "fit",
    "fit_ice",
    "fit_shares",
    "read_estimates",
    "reml",
]
