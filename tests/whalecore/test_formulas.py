"""Formulas against R's lm(), whose results formulas.R stores, and against columns written out by hand."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whalecore import InputError, formulas, hazard
from whalecore.hazard import terms

pytestmark = pytest.mark.filterwarnings("error")
FROM_R = json.loads(Path(__file__).with_name("formulas.json").read_text(encoding="utf-8"))
ROW = np.arange(1, 37)
OLD = pd.DataFrame(
    {
        "year": 1990 + ROW * 7 % 19,
        "sea_state": ROW**2 % 7.0,
        "depth": 20.0 + ROW * 37 % 101,
        "area": np.array(["east", "mid", "west"])[ROW % 3],
        "ship": np.array(["x", "y"])[ROW // 5 % 2],
    }
)
NEW = pd.DataFrame(
    {
        "year": [1991, 2003, 2008],
        "sea_state": [4.0, 1.0, 1.0],
        "depth": [30, 64.5, 110],
        "area": ["west", "west", "mid"],
        "ship": "y",
    }
)


def columns(text, data=OLD, learned_on=None):
    return formulas.evaluate(formulas.parse(text), data, learned_on, most_levels=15)


@pytest.mark.parametrize("text", FROM_R)
def test_a_formula_has_r_s_coefficients_and_predictions(text):
    (X, offset), (rows, new_offset) = columns(text), columns(text, NEW, OLD)
    beta = np.linalg.lstsq(X, np.sin(ROW**2) - offset)[0]
    assert_allclose(np.sort(beta), FROM_R[text][0], rtol=1e-7, atol=1e-9)
    assert_allclose(rows @ beta + new_offset, FROM_R[text][1], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "by_hand"),
    [
        ("I(depth - depth.mean())", NEW["depth"] - OLD["depth"].mean()),
        ("I((Depth - mean(Depth)) / sd(Depth))", (NEW["depth"] - OLD["depth"].mean()) / OLD["depth"].std()),
        ("I(Sea.State - Sea.State.median())", NEW["sea_state"] - OLD["sea_state"].median()),
        ("{year - min(year)}", NEW["year"] - 1990),
        ("I(year - year[0])", NEW["year"] - 1997),
        ("I(depth.values / np.max(depth))", NEW["depth"] / OLD["depth"].max()),
        ("I(depth > quantile(depth, c(0.2, 0.6))[1])", NEW["depth"] > OLD["depth"].quantile(0.6)),
        ("I(center(depth) * center(depth))", (NEW["depth"] - OLD["depth"].mean()) ** 2),
        ("area.map(depth.groupby(area).mean())", NEW["area"].map(OLD.groupby("area")["depth"].mean())),
        ("Q('Depth')", NEW["depth"]),
        ("exp10(sea_state)", [1e4, 10, 10]),
        ("cut(depth, 2)", [0, 0, 1]),
        ("factor(ship, labels=c('old', 'new'))", [1, 1, 1]),
        ("I((year & 1) == 1)", [1, 1, 0]),
        ("I(2)", [2, 2, 2]),
    ],
)
def test_new_rows_get_what_was_learned_from_the_old(text, by_hand):
    assert_allclose(columns(text, NEW, OLD).matrix.iloc[:, -1], np.asarray(by_hand, float))


def test_any_subset_of_the_rows_keeps_its_columns():
    rng = np.random.default_rng(1)
    pieces = ["scale(depth)", "poly(year, 2)", "area", "factor(sea_state)", "ns(depth, 3)", "I(year - year.mean())"]
    for _ in range(15):
        text = rng.choice([" + ", " * ", ":"]).join(rng.choice(pieces, 2, replace=False))
        rows = rng.choice(len(OLD), rng.integers(1, 6))
        whole, part = columns(text).matrix, columns(text, OLD.iloc[rows], OLD).matrix
        assert list(whole) == list(part)
        assert_allclose(part, whole.iloc[rows], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0 + area:I(year-2000)", [f"area[{area}]:I(year - 2000)" for area in ("east", "mid", "west")]),
        ("I(year**2) + I((year-2000)^2)", ["Intercept", "I(year ** 2)", "I((year - 2000) ^ 2)"]),
        ("Ship + np.log(`Depth`) + `Sea state`", ["Intercept", "ship[T.y]", "np.log(`depth`)", "sea_state"]),
        ("0 + poly(depth,2,raw=True)", ["poly(depth, 2, raw=True)[0]", "poly(depth, 2, raw=True)[1]"]),
        ("C(ship, Sum) + I((year>1)&(depth>50))", ["Intercept", "C(ship, Sum)[S.x]", "I((year > 1) & (depth > 50))"]),
        ("as.factor(Sea.State)", ["Intercept", *(f"as.factor(sea_state)[T.{level}]" for level in (1, 2, 4))]),
    ],
)
def test_the_names_of_the_coefficients(text, names):
    assert list(columns(text).matrix) == names


def test_a_column_may_have_the_name_of_a_function_or_a_keyword():
    data = pd.DataFrame({"scale": [1.0, 2, 6], "class": list("aab"), "2nd_pass": [1.0, 4, 9], "group_size": [1, 2, 4]})
    text = "0 + scale(scale) + I(class == 'b') + sqrt(`2nd pass`) + log2(group.size)"
    assert formulas.parse(text).variables == sorted(data)
    assert_allclose(columns(text, data).matrix, np.c_[np.array([-2, -1, 3]) / 7**0.5, [0, 0, 1], [1, 2, 3], [0, 1, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (text, r"write I\(year\^2\)")
            for text in ("year + year^2", "year**2", "area:year^3", "year*year", "(year)^2")
        ),
        ("area:year:year", "crossed with itself"),
        ("log(depth)^2", r"write I\(log\(depth\)\^2\)"),
        *((text, r"inside I\(\)") for text in ("area:(year - 2000)", "(year - 2000)^2", "depth / 10", "2 * depth")),
        ("log(y) ~ area", "right-hand side alone"),
        ("area + (1 | ship)", "random="),
        ("s(year, k = 4)", r"smooths.*ns\(x, df=3\)"),
        ("logit(depth)", r"no function logit\(\)"),
        ("area + .", "must name its columns"),
        ("area:offset(depth)", "part of an interaction"),
        ("I(year %% 2)", "cannot be read"),
        ("log(depth", "cannot use"),
        ("area ship", "cannot use"),
        ("I(ship & depth > 50)", "neither true nor false"),
        ("log(area)", "'area' holds labels"),
        ("as.numeric(factor(depth))", "needs numbers"),
        ("poly(sea_state, 4)", "4 different values"),
        ("poly(depth, year)", "one column and a degree"),
        ("ns(sea_state, 12)", "knots must lie between"),
        ("factor(area, levels = c('east', 'mid'))", "leave out 'west'"),
        ("C(area, levels=['east', 'mid'])", "leave out some"),
        ("C(area, contr.treatment('north'))", "north"),
        ("relevel(factor(sea_state), 2)", "in quotation marks"),
        ("cut(sea_state, c(0, 2, 4))", "0 is in none"),
        ("area.map({'east': 'a', 'mid': 'b'})", "without a level"),
        ("c(1, 2)", "one value for each row"),
        ("factor(depth)", "36 levels, and the limit is 15"),
        (None, "must be text"),
    ],
)
def test_a_formula_that_cannot_be_fitted_as_meant_says_why(text, message):
    with pytest.raises(InputError, match=message):
        columns(text)


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        ("area", {"area": "north"}, "no effect for area 'north'; it knows"),
        ("factor(sea_state)", {"sea_state": 3.0}, "no effect for factor.*'3'"),
        ("C(sea_state)", {"sea_state": 3.0}, "no effect for C.*3"),
        ("depth", {"depth": ["30", "deep", "40"]}, "must be a number, not 'deep'"),
        ("bs(year, 4)", {"year": 2020}, "nothing outside 1990 to 2008"),
        *((text, {}, "changes with the rows") for text in ("depth.rank()", "depth.cumsum()", "offset(depth.rank())")),
    ],
)
def test_what_was_not_learned_is_refused(text, change, message):
    with pytest.raises(InputError, match=message):
        columns(text, NEW.assign(**change), OLD)


def test_labels_are_compared_with_numbers_and_truth_values_as_in_r():
    data = pd.DataFrame({"block": ["1", "2", "3"], "glare": ["True", "False", "False"]})
    matrix = columns("0 + I(block == 2 | glare == TRUE) + I(block != 1) + I(block %in% 2:1)", data).matrix
    assert matrix.T.to_numpy().tolist() == [[1, 1, 0], [0, 1, 1], [1, 1, 0]]
    matrix = columns("0 + I(!glare) + ifelse(glare, 5, 7) + I(glare | (block == 3)) + I(glare & TRUE)", data).matrix
    assert matrix.T.to_numpy().tolist() == [[0, 1, 1], [5, 7, 7], [1, 0, 1], [1, 0, 0]]


def test_labels_are_known_again_as_numbers_or_in_another_case():
    old = pd.DataFrame({"sea": ["0", "1", "2+"], "sky": pd.Categorical(["Fog", "Sun", "Sun"]), "year": [1, 2, 2]})
    new = pd.DataFrame({"sea": [1.0], "sky": ["SUN"], "year": [2.0]})
    matrix = columns("sea + sky + C(year)", new, old).matrix
    assert matrix.iloc[0].to_dict() == columns("sea + sky + C(year)", old).matrix.iloc[1].to_dict()


@pytest.mark.parametrize("span", [5, 20, 60])
def test_a_raw_cubic_is_told_from_an_aliased_one(span):
    year = np.tile(np.arange(2020.0 - span, 2020), 4)
    cubic = np.vander(year, 4, increasing=True)
    assert formulas.first_aliased(np.linalg.qr(cubic, mode="r")) is None
    for extra in (0 * year, year / 7 - 3, ((year - 2011.3) / 3) ** 2, (year - year.mean()) ** 3):
        assert formulas.first_aliased(np.linalg.qr(np.c_[cubic, extra, np.sin(year)], mode="r")) == 4


def test_the_hazard_codes_text_to_sum_to_zero_and_keeps_that_on_a_subset():
    data = OLD.rename(columns={"ship": "platform"})
    text = "Area + Platform + C(sea_state > 1) + log(Depth)"
    assert terms.variables("range", text) == ["area", "depth", "platform", "sea_state"]
    whole = terms.predictor("range", text, data)
    assert list(whole)[:4] == ["range", "range:area[east]", "range:area[mid]", "range:platform[y]"]
    west = data["area"] == "west"
    part = terms.predictor("range", text, data[west], data)
    assert (part.iloc[:, 1:3] == -1).all(axis=None) and part.equals(whole[west].reset_index(drop=True))
    with pytest.raises(InputError, match="range's formula.*no offset"):
        terms.variables("range", "offset(depth)")


def test_the_effect_of_the_platform_is_the_second_one_s():
    data = pd.DataFrame({"platform": ["upper", "upper", "lower", "lower"]})
    assert terms.predictor("level", "platform", data)["level:platform[lower]"].tolist() == [0, 0, 1, 1]


def test_the_formulas_without_each_term_read_back_as_the_other_terms():
    text = "`2nd` + Area * log(Depth) + I((year - 2000)^2) + {depth / 2} + I(year %in% 1990:1995) + as.factor(sea)"
    every = [str(term) for term in formulas.parse(text).terms]
    left = terms.without_each(text)
    assert set(every) - set(left) == {"1", "area", "log(depth)"}
    for gone, rest in left.items():
        assert [str(term) for term in formulas.parse(rest).terms] == [term for term in every if term != gone]
    assert terms.without_each("scale(sea) + team") == {"scale(sea)": "team", "team": "scale(sea)"}


def test_a_hazard_model_is_the_same_on_part_of_its_survey_after_pickling():
    made = hazard.example_scenario().simulate(seed=1)
    effort = made.effort.assign(sea=np.arange(len(made.effort)) % 4)
    survey = hazard.read_survey(blocks=made.blocks, effort=effort, sightings=made.sightings)
    plain = hazard.fit(survey, "sea + block", surfacing_rate=0.02)
    legs = np.flatnonzero((survey.effort["sea"] > survey.effort["sea"].min()) & (survey.effort["block"] == "North"))
    effort = survey.effort.iloc[legs]
    part = hazard.read_survey(
        blocks=survey.blocks.query("block == 'North'"),
        effort=effort,
        sightings=survey.sightings.merge(effort[["block", "leg"]]),
    )
    for text in ("scale(Sea)", "poly(sea, 1)", "I(sea - sea.mean())"):
        fit = pickle.loads(pickle.dumps(hazard.fit(survey, f"{text} + block", surfacing_rate=0.02)))
        assert fit.with_survey(part).hazard(0, "A").range_m == pytest.approx(plain.hazard(legs[0], "A").range_m, 1e-3)


@pytest.mark.parametrize("text", ["depth.map(lambda d: d)", "I([d for d in depth])", "I(depth / len(depth))"])
def test_a_formula_has_no_lambda_comprehension_or_builtin(text):
    with pytest.raises(InputError, match="lambda|len"):
        columns(text, OLD)
