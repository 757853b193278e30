"""A small survey design that has nothing in common with the paper's."""

import numpy as np
import pandas as pd
import pytest

from whalecore import hazard

SIGHTING_COLUMNS = ["block", "leg", "platform", "track", "time_s", "distance_m", "angle_deg"]
COEFFICIENTS = {
    "range": 6.9,
    "range:sea[calm]": 0.25,
    "range:platform[B]": -0.2,
    "angle": 4.1,
    "level": 0.2,
    "range_slope": 0.005,
}


@pytest.fixture(scope="session")
def make_scenario():
    def make(km=100.0, density=0.03, rate=0.02, rules=None, clusters=None, **complications):
        blocks = pd.DataFrame({"block": ["North", "South"], "area_km2": [10_000.0, 30_000.0], "region": ["N", "S"]})
        effort = pd.DataFrame(
            {
                "block": np.repeat(["North", "South"], 4),
                "leg": [1, 2, 3, 4] * 2,
                "length_km": km,
                "speed_kn": [8, 8, 13, 13] * 2,
                "sea": ["calm", "rough", "calm", "calm", "rough", "rough", "calm", "rough"],
                "team_a": ["x", "y"] * 4,
                "team_b": ["x", "x", "y", "y"] * 2,
                "built": [1996, 1997, 1999, 2001, 1998, 1996, 2000, 1997],  # the year of the ship
            }
        )
        survey = hazard.read_survey(blocks=blocks, effort=effort, sightings=pd.DataFrame(columns=SIGHTING_COLUMNS))
        model = hazard.Model(survey, "sea + platform", COEFFICIENTS, surfacing_rate=rate, rules=rules or hazard.Rules())
        abundance = {"North": 2 * density * 10_000, "South": density * 30_000}
        options = hazard.Complications(**complications)
        return hazard.Scenario(model, abundance=abundance, clusters=clusters, complications=options)

    return make


@pytest.fixture(scope="session")
def errors():
    """Complications of about the paper's size."""
    return {
        "distance_error": (0.85, 1.4, -0.24),
        "angle_error": (1.05, 5.0, 0.01, 55),
        "time_error": (7, 3.4),
        "tracking": 0.7,
        "missing": (0.02, 0.15),
        "dive_times_s": [15, 20, 160, 12, 30, 200, 18, 90],
    }


@pytest.fixture(scope="session")
def survey(make_scenario):
    return make_scenario(km=1000).simulate(1)


@pytest.fixture(scope="session")
def fitted(survey):
    return hazard.fit(survey, "sea + platform", surfacing_rate=0.02)
