"""Lower bounds on abundance from the sex ratio of a catch (Brandão and Butterworth).

A hunt that takes mostly females leaves a small population short of them, so the catch's sex ratio drifts towards males.
A ratio that holds steady therefore rules out a small population, though never a large one.
"""

from whalecore.sexratio.bounds import Bounds, lower_bounds
from whalecore.sexratio.catches import Catches
from whalecore.sexratio.fitting import Fit, fit
from whalecore.sexratio.population import LifeHistory
from whalecore.sexratio.reading import example_catches, read_catches
from whalecore.sexratio.replicates import Replicates
from whalecore.sexratio.trajectory import project

__all__ = [
    "Bounds",
    "Catches",
    "Fit",
    "LifeHistory",
    "Replicates",
    "example_catches",
    "fit",
    "lower_bounds",
    "project",
    "read_catches",
]
