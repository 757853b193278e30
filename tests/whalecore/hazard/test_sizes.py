"""A hazard that depends on the size of a group, checked against a survey that sails every leg once for each size."""

import numpy as np
import pandas as pd
import pytest
from plain_survey import RATE, Sea

from whalecore import InputError, hazard

RULES = hazard.Rules(report_sd=(0.3, 0.03, 1.0))


@pytest.fixture(scope="module")
def files():
    files = Sea(groups_km2=(0.2, 0.1), area_km2=(4000, 9000), transects=(10, 10)).files(1)
    return files | {"sightings": files["sightings"].query("size <= 4")}


@pytest.fixture(scope="module")
def sized(files):
    return hazard.fit(hazard.read_survey(**files), "sea + log(size)", surfacing_rate=RATE, rules=RULES)


@pytest.fixture(scope="module")
def by_size(files):
    """Each size of group as a block of its own, with the size as a covariate of the effort."""
    sizes = pd.DataFrame({"animals": [1, 2, 3, 4]})
    tables = {name: files[name].merge(sizes, how="cross") for name in ("blocks", "effort")}
    tables["sightings"] = files["sightings"].rename(columns={"size": "animals"})
    apart = {name: one.assign(block=one["block"] + one["animals"].map(", {}".format)) for name, one in tables.items()}
    return hazard.fit(hazard.read_survey(**apart), "sea + log(animals)", surfacing_rate=RATE, rules=RULES)


def test_the_fit_and_the_abundance_are_those_of_the_sizes_apart(sized, by_size):
    assert sized.log_likelihood == pytest.approx(by_size.log_likelihood, abs=1e-5)
    assert sized.coefficients.to_numpy() == pytest.approx(by_size.coefficients.to_numpy(), rel=1e-3)
    apart = by_size.abundance()["estimate"]
    summed = apart.groupby(apart.index.str[:7]).sum()
    assert sized.abundance()["estimate"].tolist() == pytest.approx(summed.tolist(), rel=1e-3)
    third = by_size.survey.effort["block"].eq("block 1, 3").idxmax()
    assert sized.hazard(0, "B", size=3).half_width_m == pytest.approx(by_size.hazard(third, "B").half_width_m, rel=1e-3)
    ours, theirs = (hazard.diagnose(fit).summary()["statistic"] for fit in (sized, by_size))
    assert ours.tolist() == pytest.approx(theirs.tolist(), abs=0.3)


def test_the_picture_is_of_the_mean_width(sized):
    across, chance = sized.plot().axes[0].lines[0].get_data()
    assert np.trapezoid(chance, across) == pytest.approx(sized.half_widths()["A"], rel=0.02)


def test_simulated_surveys_have_the_sizes_and_the_abundance_of_the_fit(sized):
    truth = hazard.Scenario(sized)
    seen = pd.concat([truth.simulate(seed).sightings.drop_duplicates("track") for seed in range(40)])
    real = sized.survey.sightings.drop_duplicates(["block", "leg", "platform", "track"])
    drawn, wanted = (each.groupby(["block", "size"]).size() for each in (seen, real))
    assert (drawn / 40).tolist() == pytest.approx(wanted.tolist(), rel=0.15)
    table = hazard.bootstrap(truth, replicates=60, seed=1).summary()
    assert table["mean"].tolist() == pytest.approx(table["estimate"].tolist(), rel=0.06)


def test_the_size_is_tested_and_compared_like_any_covariate(sized):
    without = hazard.fit(sized.survey, "sea", surfacing_rate=RATE, rules=RULES)
    test = hazard.likelihood_ratio(sized, without)
    assert test["df"] == 1 and test["p_value"] < 1e-3
    assert hazard.compare([without, sized])["delta_aic"].tolist() == pytest.approx([0, test["statistic"] - 2])
    assert hazard.backward_selection(sized)[0] is sized


def test_large_and_fractional_sizes_fall_into_classes_within_15_per_cent(files, sized):
    sizes = np.geomspace(10, 5000, len(files["sightings"]))
    large = hazard.read_survey(**files | {"sightings": files["sightings"].assign(size=sizes)})
    model = hazard.Model(large, "log(size)", sized.coefficients.drop("range:sea"), surfacing_rate=RATE)
    effect, base = sized.coefficients["range:log(size)"], sized.coefficients["range"]
    for size in (11.3, 14.5, 77, 1234):
        used = np.exp((np.log(model.hazard(0, "A", size=size).range_m) - base) / effect)
        assert used == pytest.approx(size, rel=0.15)


def test_sightings_without_sizes_are_refused_by_a_model_that_needs_them(files, sized):
    plain = hazard.read_survey(**files | {"sightings": files["sightings"].drop(columns="size")})
    with pytest.raises(InputError, match="no column 'size'"):
        sized.with_survey(plain)
    without = hazard.fit(sized.survey, "sea", surfacing_rate=RATE)
    with pytest.raises(InputError, match="no column 'size'"):
        hazard.refit(sized, hazard.Scenario(without).simulate(1))
