"""How a random intercept is asked for, what is refused, and what is said of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from plain_random_intercept import clinics, draw
from pytest import approx

import ridgesep
from ridgesep import DataWarning, FirthLogit, firth_logit, ridge_logit

FORMULA = "y ~ x + (1 | g)"
FRAME = draw(1, [10] * 8, 1.0).assign(h=np.arange(80) % 3, w=2.0, row=np.arange(80))


@pytest.fixture(scope="module")
def result():
    return firth_logit(FORMULA, FRAME).fit()


def text_of(shown):
    return " ".join(str(shown).split())


@pytest.mark.parametrize(
    "formula",
    [
        "y~(1|g)+x",
        "y ~ 1 + ( 1 | factor(g) ) + x",
        "y ~ x + (1 | `the g`)",
        "y ~ x + (1 | Q('the g'))",
        "y ~ x + z + (1 | C(g)) - z",
        "y ~ . - z - `the g` + (1 | g)",
    ],
)
def test_the_ways_to_write_it(result, formula):
    frame = FRAME[["y", "x", "z", "g"]].assign(**{"the g": FRAME.g})
    found = firth_logit(formula, frame).fit()
    assert found.params.to_dict() == approx(result.params.to_dict())
    assert found.model.formula == formula


def test_arrays_counts_and_weights_give_the_same(result):
    counts = FRAME.assign(no=1 - FRAME.y).groupby(["g", "x"], as_index=False)[["y", "no"]].sum()
    cells = FRAME.groupby(["g", "x", "y"], as_index=False).size()
    for model in (
        FirthLogit(FRAME.y, FRAME[["x"]].assign(const=1)[["const", "x"]], random=FRAME.g),
        firth_logit("y ~ x", FRAME, random="g"),
        firth_logit("y + no ~ x + (1 | g)", counts),
        firth_logit(FORMULA, cells, freq_weights="size"),
    ):
        found = model.fit()
        assert found.params.to_numpy() == approx(result.params.to_numpy())
        assert found.random_effects.to_numpy() == approx(result.random_effects.to_numpy())


def test_a_bar_inside_a_call_still_means_or():
    assert not hasattr(firth_logit("y ~ I(x | (z > 0))", FRAME).fit(), "between")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + (x | g)", {}, r"random slope.*Write \(1 \| g\).*a few, write x \* C\(g\)"),
        ("y ~ x + (1 | g) + (1 | h)", {}, "2 random terms.*as a factor"),
        ("y ~ x + (1 | g/h)", {}, "nested.*as a factor"),
        ("y ~ x + (1 | g:h)", {}, "must be one column.*ngroup"),
        ("y ~ x + (1 | clinic)", {}, "clinic"),
        ("y ~ x * (1 | g)", {}, "random effect"),
        (FORMULA, {"random": "h"}, "leave random= out"),
        (FORMULA, {"groups": "h"}, "combined with groups=.*keep one"),
        (FORMULA, {"matched": "h"}, "combined with matched=.*Keep matched="),
        (FORMULA, {"sample_weights": "w"}, "give groups= with sample_weights="),
        ("y ~ x + (1 | w)", {}, "'w' has a single cluster"),
        ("y ~ x + (1 | row)", {}, "Every cluster of 'row' has one subject"),
        ("y ~ x + C(g) + (1 | g)", {}, r"also a fixed factor: with 'C\(g\)'"),
        ("y ~ 0 + C(g) + (1 | g)", {}, "also a fixed factor"),
        ("y ~ x + (1 | x)", {}, "also a fixed factor"),
    ],
)
def test_a_model_that_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        firth_logit(formula, FRAME, **options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ridge_logit, {}, "no such rule.*log_f=1"),
        (ridge_logit, {"tuning": "D"}, "no such rule.*log_f=1"),
        (ridge_logit, {"df": 0.5}, "no such rule.*log_f=1"),
        (ridge_logit, {"log_f": 1, "estimate": "mean"}, "Report the mode"),
        (firth_logit, {"correction": "flic"}, "FLIC is not defined.*plain fit"),
        (firth_logit, {"correction": "flac"}, "FLAC needs independent.*plain fit"),
        (firth_logit, {"sd_prior": 2}, "shape and the rate"),
        (firth_logit, {"sd_prior": (2, np.nan)}, "shape and the rate"),
        (firth_logit, {"sd_prior": (1, 0.5)}, "shape above 1"),
        (firth_logit, {"sd_prior": (2, 0)}, "rate above 0"),
    ],
)
def test_a_fit_that_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        model(FORMULA, FRAME).fit(**options)


def test_a_prior_for_the_sd_needs_a_random_intercept_and_is_needed_by_uniform_clusters():
    with pytest.raises(ValueError, match="this model has none"):
        firth_logit("y ~ x", FRAME).fit(sd_prior=(2.5, 0.5))
    with pytest.raises(TypeError, match="Give it to fit"):
        firth_logit(FORMULA, FRAME, sd_prior=None)
    with pytest.raises(ValueError, match=r"only one outcome.*Leave sd_prior=None out"):
        firth_logit(FORMULA, FRAME.assign(y=FRAME.g % 2)).fit(sd_prior=None)


def test_labels_are_checked_and_missing_ones_are_counted():
    labels = FRAME.g.map(dict(enumerate(["North", "north", *"abcde", "unknown"])))
    with pytest.warns(DataWarning) as caught:
        model = firth_logit(FORMULA, FRAME.assign(g=labels.mask(FRAME.row == 3)))
    said = " ".join(str(warning.message) for warning in caught)
    assert "'North', 'north'" in said and "'unknown' (10 rows)" in said
    assert "missing values in g (1)" in text_of(model.fit().summary())


def test_the_tools_are_right_or_refuse(result):
    compared = ridgesep.compare([FORMULA, "y ~ x"], FRAME).frame.query("term == 'x'")
    assert list(compared.method[:3]) == ["FC", "logF1", "logF2"]
    plain = firth_logit("y ~ x", FRAME).fit()
    assert list(compared.coef.iloc[[0, 3]]) == approx([result.params["x"], plain.params["x"]])
    separated = ridgesep.detect_separation("yes + no ~ cream + (1 | clinic)", clinics(False))
    assert separated.directions == {"Intercept": -1, "cream": 1}
    for formula, options in ((FORMULA, {}), ("y ~ x", {"random": "g"})):
        with pytest.raises(ValueError, match="does not fit a random intercept"):
            ridgesep.screen(formula, FRAME, ["z"], **options)
        with pytest.raises((ValueError, TypeError), match="ridge_logit"):
            ridgesep.augment(formula, FRAME, log_f=1, **options)


def test_each_model_of_a_table_averages_in_its_own_way(result):
    results = {"Mixed": result, "Plain": firth_logit("y ~ x", FRAME).fit()}
    found = ridgesep.table(results, measure="rd").frame.query("level == 1")
    expected = [own.effects("x", measure="rd").upper[1] for own in results.values()]
    assert list(found.upper) == approx(expected)


def test_crude_models_keep_the_random_intercept_and_its_prior():
    table = firth_logit("y ~ x + z + (1 | g)", FRAME).fit(sd_prior=(2, 3)).table(crude=True)
    alone = firth_logit(FORMULA, FRAME).fit(sd_prior=(2, 3))
    assert table.frame.upper[1] == approx(alone.summary_frame().or_upper["x"])
    assert "shape 2 and rate 3" in text_of(table)


def test_the_summary_and_the_table_give_the_variation_between_clusters():
    found = firth_logit("yes + no ~ cream + (1 | clinic)", clinics()).fit()
    summary, table = text_of(found.summary()), text_of(found.table())
    assert "SD of the intercepts 1.5014 0.7979 2.8947 Intraclass correlation 0.4066" in summary
    assert "Median odds ratio 4.19 2.14 15.8" in summary
    assert "Clusters: 8 (clinic)" in summary and "Cluster size: 13 to 73" in summary
    assert (
        "SD of the intercepts 1.50 (95% CI 0.80–2.89), intraclass correlation 0.41 (0.16–0.72), "
        "median odds ratio 4.19 (2.14–15.8)"
    ) in table
    for text in (summary, table):
        assert "odds ratios are within a cluster" in text
        assert "gamma prior with shape 2.5 and rate 0.5" in text
        assert not [w for w in ("too short", "almost nothing", "one outcome", "match") if w in text]


@pytest.mark.parametrize(
    ("frame", "caution", "expected"),
    [
        (draw(1, [10] * 9, 1.0, within=False), "only between them (x) may be too short", True),
        (draw(1, [10] * 10, 1.0, within=False), "too short", False),
        (draw(3, [2] * 8, 1.0), "say almost nothing about the intercepts' SD", True),
        (draw(3, [40] * 12, 0.0), "almost nothing", False),
        (FRAME.assign(y=FRAME.g % 2), "Every cluster has only one outcome", True),
        (FRAME.assign(y=1 * (FRAME.row % 10 == 0)), "look like matched sets", True),
    ],
)
def test_a_caution_is_given_where_it_is_true(frame, caution, expected):
    found = firth_logit(FORMULA, frame).fit()
    for shown in (found.summary(), found.table()):
        assert (caution in text_of(shown)) == expected


def test_groups_with_few_clusters_points_here():
    with pytest.warns(DataWarning, match=r"varies within.*random intercept, \(1 \| cluster\)"):
        firth_logit("y ~ x", FRAME, groups="g").fit()


def test_the_prior_is_saved_but_the_labels_are_not():
    frame = FRAME.assign(g="clinic " + FRAME.g.astype(str))
    model = firth_logit(FORMULA, frame)
    found = model.fit(sd_prior=[2, 3])
    between, content = found.between(), pickle.dumps(found)
    loaded = pickle.loads(content)
    assert b"clinic 3" not in content
    pd.testing.assert_frame_equal(loaded.between(), between, rtol=1e-9)
    assert loaded.predict(conditional=True).to_numpy() == approx(found.predict(conditional=True))
    with pytest.raises(ValueError, match="not saved"):
        loaded.predict(frame, conditional=True)
    # The model itself keeps the default, and fits under different priors cannot be pooled.
    with pytest.raises(ValueError, match="kind of model"):
        ridgesep.pool([found, model.fit()])


def test_a_conditional_prediction_needs_a_known_cluster(result):
    new = pd.DataFrame({"x": 1, "g": [2, np.nan]})
    found = result.predict(new, conditional=True, which="linear")
    assert found[0] == approx(result.params.sum() + result.random_effects.coef[2])
    assert np.isnan(found[1])
    with pytest.raises(ValueError, match="'g' has 99, which the model was not fitted to"):
        result.predict(new.assign(g=99), conditional=True)
    with pytest.raises(ValueError, match="lack the column 'g'"):
        result.predict(new[["x"]], conditional=True)
    with pytest.raises(ValueError, match="reads from a frame"):
        result.predict(np.ones((1, 2)), conditional=True)


def test_pooled_results_have_the_sd_but_no_intercepts(result):
    other = firth_logit(FORMULA, FRAME.assign(x=np.roll(FRAME.x, 1))).fit()
    pooled = pickle.loads(pickle.dumps(ridgesep.pool([result, other])))
    assert f"SD of the intercepts {pooled.between().estimate['sd']:.2f}" in text_of(pooled.table())
    with pytest.raises(NotImplementedError, match="each imputed data set has its own"):
        _ = pooled.random_effects
