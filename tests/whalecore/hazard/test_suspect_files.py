"""Files whose cells can all be read, but which would give a wrong number, each beside its sound twin."""

import numpy as np
import pandas as pd
import pytest
from plain_survey import RATE, Sea

from whalecore import FitWarning, InputError, hazard
from whalecore.hazard.survey.tables import group_sizes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TRACK = ["block", "leg", "platform", "track"]


@pytest.fixture(scope="module")
def files():
    return Sea().files(1)


def read(files, **changes):
    return hazard.read_survey(**files | {"sightings": files["sightings"].assign(**changes)})


def test_sound_surveys_raise_no_alarm(make_scenario, errors):
    for seed in range(12):
        assert hazard.read_survey(**Sea(transects=(4, 6, 3), distance_sd=0.2).files(seed)).notes == ()
        drawn = make_scenario(km=300, **errors).simulate(seed, matched=seed % 2 == 0)
        hazard.read_survey(blocks=drawn.blocks, effort=drawn.effort, sightings=drawn.sightings)


@pytest.mark.parametrize(("lag_s", "way"), [(20, "ahead of"), (-60, "behind"), (400, "ahead of"), (3600, "ahead of")])
def test_two_clocks(files, lag_s, way):
    seen = files["sightings"]
    with pytest.raises(InputError, match=rf"'B' seems to be about \d+ s {way}") as caught:
        read(files, time_s=seen["time_s"] + 60 + lag_s * (seen["platform"] == "B"))
    assert float(str(caught.value).split("about ")[1].split()[0]) == pytest.approx(abs(lag_s), abs=2)


def test_angles_that_are_not_from_the_bow(files):
    angle = files["sightings"]["angle_deg"]
    with pytest.raises(InputError, match="hours of the clock"):
        read(files, angle_deg=((angle / 30).round() - 1) % 12 + 1)
    with pytest.raises(InputError, match="from north"):
        read(files, angle_deg=(angle + 30).clip(upper=90) % 360)


def test_a_track_that_begins_long_after_its_leg(files):
    seen = files["sightings"]
    duration_s = files["effort"]["length_km"][0] * 3600 / 18.52
    assert (seen["leg"][0], seen["block"][0]) == (0, "block 1")
    with pytest.warns(UserWarning, match="1 .*begin well.*, the first on leg '0'"):
        read(
            files,
            time_s=seen["time_s"].mask(seen.index == 0, 1.9 * duration_s),
            track=seen["track"].mask(seen.index == 0, 9999),
        )


def test_a_problem_of_the_files_goes_into_every_result_and_export(files):
    with pytest.warns(UserWarning, match="too coarse"):
        survey = read(files, angle_deg=(files["sightings"]["angle_deg"] / 30).round() * 30)
    with pytest.warns(FitWarning, match="too coarse"):
        fit = hazard.fit(survey, surfacing_rate=RATE)
        found = hazard.estimate_abundance(fit, replicates=10, progress=False)
    for result in (fit, found, hazard.match_tracks(survey)):
        assert set(survey.problems) <= set(result.problems)
    for table in (fit.abundance(), found.summary()):
        assert table["problems"].str.contains("too coarse").all()


def test_a_code_for_no_match_that_joins_strangers(files):
    first = files["sightings"].groupby(TRACK[:3])["track"].transform("first") == files["sightings"]["track"]
    with pytest.raises(InputError, match="far apart"):
        read(files, whale=np.where(first, "0", ""))


def test_a_code_for_no_value_among_sizes(files):
    with pytest.raises(InputError, match="row 4, column 'size': 999 looks like a code"):
        group_sizes(read(files, size=files["sightings"]["size"].mask(files["sightings"].index == 3, 999)))


def test_minke_and_minke_whale_are_one_species_but_not_two_minkes(files):
    odd = files["sightings"]["track"] % 2 == 0
    read(files, spp=np.where(odd, "Minke", "Minke whale"))
    with pytest.raises(InputError, match="2 species"):
        read(files, spp=np.where(odd, "Minke", "Dwarf minke"))


@pytest.mark.filterwarnings("ignore::whalecore.FitWarning")
def test_a_one_platform_file_that_holds_more_than_first_sightings(files):
    every = files["sightings"].round({"distance_m": -2, "angle_deg": -1})
    first = every.drop_duplicates(TRACK)
    own = first.query("platform == 'A'")
    faulty = {
        "keep those of one platform": first,
        "this track has an earlier row": every.query("platform == 'A'"),
        f"row {len(own) + 1}: .* pasted twice": pd.concat([own, own.head(30)])[["distance_m", "angle_deg"]],
    }
    settings = {"surfacing_rate": RATE, "speed_kn": 10, "level": 0.5}
    assert hazard.fit_single_platform(own, **settings).sightings == len(own)
    for message, table in faulty.items():
        with pytest.raises(InputError, match=message):
            hazard.fit_single_platform(table, **settings)
