"""The hazard probability method for double-platform line transect surveys (Skaug et al. 2004)."""

from whalecore.hazard.abundance import Abundance, estimate_abundance
from whalecore.hazard.bias import Correction, correct_bias, fit_simulated
from whalecore.hazard.clustering import cluster_density, fit_clusters, ripley_k
from whalecore.hazard.detection import Hazard, block_abundance
from whalecore.hazard.diagnostics import Diagnostics, diagnose
from whalecore.hazard.fitting import Fit, fit, refit
from whalecore.hazard.matching import Rules
from whalecore.hazard.model import Model
from whalecore.hazard.resampling import Bootstrap, bootstrap
from whalecore.hazard.selection import backward_selection, compare, likelihood_ratio
from whalecore.hazard.simulation.complications import Complications
from whalecore.hazard.simulation.scenario import Scenario, example_scenario
from whalecore.hazard.single import SinglePlatformFit, fit_single_platform
from whalecore.hazard.survey.reading import read_survey
from whalecore.hazard.survey.tables import Survey
from whalecore.hazard.trials import Matches, match_tracks

__all__ = [
    "Abundance",
    "Bootstrap",
    "Complications",
    "Correction",
    "Diagnostics",
    "Fit",
    "Hazard",
    "Matches",
    "Model",
    "Rules",
    "Scenario",
    "SinglePlatformFit",
    "Survey",
    "backward_selection",
    "block_abundance",
    "bootstrap",
    "cluster_density",
    "compare",
    "correct_bias",
    "diagnose",
    "estimate_abundance",
    "example_scenario",
    "fit",
    "fit_clusters",
    "fit_simulated",
    "fit_single_platform",
    "likelihood_ratio",
    "match_tracks",
    "read_survey",
    "refit",
    "ripley_k",
]
