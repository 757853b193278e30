import numpy as np
import pandas as pd
import pytest

from whalecore import InputError, hazard


@pytest.fixture
def tables(make_scenario):
    survey = make_scenario(km=120).simulate(5, matched=True)
    return {"blocks": survey.blocks, "effort": survey.effort, "sightings": survey.sightings.drop(columns="whale")}


def save(tables, folder, **options):
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False, **options)
    return folder


def result(survey):
    fit = hazard.fit(survey, "sea + team", surfacing_rate=0.02)
    return np.append(fit.coefficients, fit.abundance()["estimate"].sort_index())


def test_files_as_people_save_them_give_the_clean_result(tables, tmp_path):
    clean = result(hazard.read_survey(**tables))
    shuffled = {
        name: frame.sample(frac=1, random_state=0).iloc[:, ::-1].rename(columns=str.upper)
        for name, frame in tables.items()
    }
    shuffled["sightings"]["BLOCK"] = shuffled["sightings"]["BLOCK"].str.lower()
    shuffled["sightings"]["PLATFORM"] = shuffled["sightings"]["PLATFORM"].str.lower()
    shuffled["sightings"]["ANGLE_DEG"] %= 360
    shuffled["sightings"]["LEG"] = shuffled["sightings"]["LEG"].astype(float)
    shuffled["effort"]["TEAM_B"] = shuffled["effort"]["TEAM_B"].str.upper()
    save(shuffled, tmp_path, sep=";", decimal=",", encoding="utf-16")
    (tmp_path / "blocks.csv").unlink()
    shuffled["blocks"].to_excel(tmp_path / "Blocks.xlsx", index=False, startrow=2)
    assert result(hazard.read_survey(tmp_path)) == pytest.approx(clean, rel=1e-6)


def test_other_units_reach_the_estimate_and_the_bootstrap(tables):
    def converted(frame, **changes):
        for old, (new, size) in changes.items():
            frame = frame.assign(**{new: frame[old] / size}).drop(columns=old)
        return frame

    other = {
        "blocks": converted(tables["blocks"], area_km2=("area_nmi2", 1.852**2)),
        "effort": converted(tables["effort"], length_km=("length_nmi", 1.852), speed_kn=("speed_kmh", 1 / 1.852)),
        "sightings": converted(
            tables["sightings"],
            distance_m=("distance_km", 1000),
            time_s=("time_min", 60),
            angle_deg=("angle_rad", 180 / np.pi),
        ),
    }
    fits = [hazard.fit(hazard.read_survey(**given), surfacing_rate=0.02) for given in (tables, other)]
    first, second = (hazard.bootstrap(hazard.Scenario(fit), replicates=3, seed=0).abundance for fit in fits)
    assert len(first) == 3
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_labels_may_repeat_between_blocks_legs_and_platforms(tables):
    sightings = tables["sightings"]
    restarted = sightings.groupby(["block", "leg", "platform"])["track"].transform(
        lambda s: pd.factorize(s)[0].astype(str)
    )
    assert restarted.nunique() < sightings["track"].nunique() / 3
    again = hazard.read_survey(**tables | {"sightings": sightings.assign(track=restarted)})
    assert result(again) == pytest.approx(result(hazard.read_survey(**tables)), rel=1e-6)


def test_two_reports_of_one_track_may_share_a_rounded_time(tables):
    exact = tables["sightings"]
    rounded = exact.assign(time_s=exact["time_s"].round())
    assert rounded.duplicated(["block", "leg", "platform", "track", "time_s"]).any()
    found, backwards = (result(hazard.read_survey(**tables | {"sightings": x})) for x in (rounded, rounded[::-1]))
    np.testing.assert_allclose(backwards, found, rtol=1e-7)
    np.testing.assert_allclose(found[-2:], result(hazard.read_survey(**tables))[-2:], rtol=0.03)


def test_odd_labels_stay_text_and_legs_sort_naturally(tables):
    names, legs = {"North": "NA", "South": "=<b>Ø</b>"}, {"1": "L2", "2": "L10", "3": "L1", "4": "001"}
    survey = hazard.read_survey(
        **{name: frame.replace({"block": names, "leg": legs}) for name, frame in tables.items()}
    )
    assert list(hazard.fit(survey, surfacing_rate=0.02).abundance().index) == list(names.values())
    assert list(survey.effort["leg"][:4]) == ["001", "L1", "L2", "L10"]
    assert repr(survey).startswith("Survey(2 blocks, 8 legs, 960 km")


def test_reports_behind_the_beam_are_left_out_and_tracks_without_a_position_are_counted(tables):
    extra = pd.DataFrame(
        [["North", "1", "A", "astern", 50, 300, 140], ["North", "1", "A", "vague", 90, None, 20]],
        columns=tables["sightings"].columns,
    )
    before, after = (
        hazard.fit(hazard.read_survey(**tables | {"sightings": rows}), surfacing_rate=0.02)
        for rows in (tables["sightings"], pd.concat([tables["sightings"], extra]))
    )
    assert (after.counts - before.counts).tolist() == [1, 0, 0, 0, 0]


def test_whale_labels_replace_the_matching(tables):
    rows = [
        ["North", "1", "A", "a", 10, 900, 10, "w"],
        ["North", "1", "A", "a", 70, 600, 15, ""],
        ["North", "1", "B", "b", 70, 100, -80, "W"],
        ["North", "2", "B", "b", 70, 600, 15, "w"],
        ["North", "2", "A", "c", 70, 600, 15, ""],
    ]
    sightings = pd.DataFrame(rows, columns=[*tables["sightings"], "whale"])
    whale = hazard.read_survey(**tables | {"sightings": sightings}).tracks.whale
    assert whale[0] == whale[1]
    assert len(set(whale)) == 3
    assert hazard.read_survey(**tables | {"sightings": sightings.assign(whale="")}).tracks.whale is None
    for row, column, value, message in [(1, "whale", "v", "a track is one whale"), (2, "platform", "A", "two tracks")]:
        wrong = sightings.copy()
        wrong.loc[row, column] = value
        with pytest.raises(InputError, match=message):
            hazard.read_survey(**tables | {"sightings": wrong})


@pytest.mark.parametrize(
    ("name", "column", "value", "message"),
    [
        ("sightings", "leg", "9", "leg '9' of block 'North' has no effort in .*effort.csv"),
        ("sightings", "block", "West", "block 'West' has no effort"),
        ("sightings", "platform", "C", "'C' is a third platform"),
        ("sightings", "time_s", 1e6, "times run from its start"),
        ("sightings", "distance_m", -5, "at least 0"),
        ("sightings", "angle_deg", 400, "at most 360"),
        ("effort", "block", "West", "not a block in .*blocks.csv"),
        ("effort", "length_km", 0, "above 0"),
        ("effort", "speed_kn", None, "missing"),
        ("blocks", "area_km2", -1, "above 0"),
    ],
)
def test_a_fault_names_its_file_row_column_and_cause(tables, tmp_path, name, column, value, message):
    tables[name] = tables[name].astype(object)
    tables[name].loc[1, column] = value
    with pytest.raises(InputError, match=f"{name}.csv, row 3, column '{column}': .*{message}"):
        hazard.read_survey(save(tables, tmp_path))


@pytest.mark.parametrize("name", ["blocks", "effort"])
def test_rows_pasted_twice_are_refused(tables, name):
    with pytest.raises(InputError, match="pasted twice"):
        hazard.read_survey(**tables | {name: pd.concat([tables[name], tables[name].head(1)])})


def test_reports_pasted_twice_count_once(tables):
    twice = pd.concat([tables["sightings"], tables["sightings"].head(40)])
    with pytest.warns(UserWarning, match=rf"row {len(tables['sightings']) + 1}: left out as a repeat .* \(40 in all\)"):
        survey = hazard.read_survey(**tables | {"sightings": twice})
    np.testing.assert_array_equal(result(survey), result(hazard.read_survey(**tables)))


def test_a_covariates_fault_is_raised_when_it_is_used_at_its_original_row(tables, tmp_path):
    tables["effort"] = tables["effort"].iloc[::-1].astype(object).reset_index(drop=True)
    tables["effort"].loc[1, "sea"], tables["effort"].loc[2, "built"] = None, "199x"
    survey = hazard.read_survey(save(tables, tmp_path))
    assert hazard.fit(survey, "platform", surfacing_rate=0.02).converged
    for covariate, row in (("sea", 3), ("built", 4)):
        with pytest.raises(InputError, match=f"effort.csv, row {row}, column '{covariate}'"):
            hazard.fit(survey, covariate, surfacing_rate=0.02)


def test_what_is_absent_is_named(tables, tmp_path):
    with pytest.raises(InputError, match="'South' has no effort"):
        hazard.read_survey(**tables | {"effort": tables["effort"].head(4)})
    with pytest.raises(InputError, match="sightings.csv .* is missing"):
        hazard.read_survey(save({name: tables[name] for name in ("blocks", "effort")}, tmp_path))
    with pytest.raises(InputError, match="or effort="):
        hazard.read_survey(blocks=tables["blocks"])
    with pytest.raises(InputError, match="must be a path"):
        hazard.read_survey(tables["blocks"])


@pytest.mark.filterwarnings("ignore:the hazard fit cannot be trusted")
def test_any_damaged_cell_gives_a_fit_or_an_input_error(tables):
    rng, outcomes = np.random.default_rng(0), set()
    junk = ["", "NA", "0", "-1", "1e9", "1e-9", "45000", "x", "B", "2", "1,5", "inf", "South", "90", "²"]
    for _ in range(40):
        name = rng.choice(list(tables))
        frame = tables[name].astype(object)
        frame.iat[rng.integers(len(frame)), rng.integers(frame.shape[1])] = str(rng.choice(junk))
        try:
            outcomes.add(bool(np.isfinite(result(hazard.read_survey(**tables | {name: frame}))).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
