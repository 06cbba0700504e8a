"""A study that says it was sampled by outcome keeps its odds ratios, and gives no risks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import numbers
from pytest import approx

import ridgesep
from ridgesep import FirthLogit, RidgeLogit, datasets, firth_logit, ridge_logit

# Exposed: 12 of 20 cases, and 10 of 40 controls.
STUDY = pd.DataFrame(
    {
        "case": np.repeat([1, 1, 0, 0], [12, 8, 10, 30]),
        "x": np.repeat([1, 0, 1, 0], [12, 8, 10, 30]),
        "z": np.sin(np.arange(60)),
    }
)
NO_RISKS = "a case-control study has none.*sample_weights="


def words(thing):
    return " ".join(str(thing).split())


@pytest.fixture(scope="module")
def result():
    return firth_logit("case ~ x + z", STUDY, case_control=True).fit()


def test_the_odds_ratio_is_that_of_the_table_with_halves_added():
    exog = STUDY[["x"]].assign(const=1)
    for model in (
        firth_logit("case ~ x", STUDY, case_control=True),
        FirthLogit(STUDY.case, exog, case_control=True),
    ):
        assert np.exp(model.fit().params["x"]) == approx(12.5 * 30.5 / (8.5 * 10.5))
    for model in (
        ridge_logit("case ~ x", STUDY, case_control=True),
        RidgeLogit(STUDY.case, exog, case_control=True),
    ):
        fit = model.fit(lam=0)
        assert np.exp(fit.params["x"]) == approx(12 * 30 / (8 * 10))
        assert "20 cases and 40 controls" in words(fit.table())


def test_no_number_changes(result):
    assert (numbers(result) == numbers(firth_logit("case ~ x + z", STUDY).fit())).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.risks("x"),
        lambda r: r.effects("x", measure="rr"),
        lambda r: r.effects("x", measure="rd"),
        lambda r: r.table(measure="rd"),
        lambda r: r.plot_effects("z", measure="risk"),
        lambda r: r.predict(),
        lambda r: r.get_prediction(STUDY[:2]),
        lambda r: r.model.predict(r.params),
        lambda r: r.get_margeff(),
        lambda r: r.validate(),
        lambda r: r.validate(data=STUDY),
    ],
)
def test_whatever_needs_risks_refuses(result, call):
    for own in (result, ridgesep.load(pickle.dumps(result))):
        with pytest.raises(ValueError, match=NO_RISKS):
            call(own)


def test_a_validation_says_how_to_get_the_c_statistic(result):
    with pytest.raises(ValueError, match="c-statistic does not depend on the share of cases"):
        result.validate()


def test_clusters_do_not_bring_the_risks_back():
    model = firth_logit("case ~ x", STUDY, case_control=True, groups=np.arange(60) % 23)
    with pytest.raises(ValueError, match=NO_RISKS):
        model.fit().risks("x")
    with pytest.raises(ValueError, match="independent subjects"):
        model.fit("flic")


def test_sampling_weights_do():
    weights = np.where(STUDY.case, 1, 50)
    fit = ridge_logit("case ~ x", STUDY, case_control=True, sample_weights=weights).fit(lam=0)
    assert list(fit.risks("x").estimate) == approx([8 / (8 + 1500), 12 / (12 + 500)])
    assert "no baseline risk" not in words(fit.summary())
    assert "12/20" in str(fit.table(measure="rr"))


def test_the_summary_speaks_of_the_intercept_only_where_that_is_true(result):
    assert "the intercept reflects how many cases" in words(result.summary())
    assert "intercept" not in words(result.table())
    assert "case-control" not in words(firth_logit("case ~ x", STUDY).fit().summary())
    matched = firth_logit("case ~ des", datasets.des(), matched="set", case_control=True).fit()
    assert "intercept reflects" not in words(matched.summary())
    without = firth_logit("case ~ 0 + x", STUDY, case_control=True).fit()
    assert "the sampling of cases and controls affects" in words(without.table())


def test_a_trial_hears_nothing_of_case_control_studies():
    trial = firth_logit("pancreatitis ~ treatment", datasets.indomethacin()).fit()
    figure = trial.plot_effects("treatment", measure="risk")
    drawn = [text.get_text() for text in figure.findobj(lambda own: hasattr(own, "get_text"))]
    for said in (trial.risks("treatment"), trial.get_margeff().summary(), drawn):
        assert "case-control" not in words(said)
    pytest.importorskip("matplotlib.pyplot").close(figure)


def test_compare_takes_the_option():
    found = ridgesep.compare("case ~ x", STUDY, ["FC", "logF1"], case_control=True)
    text = str(ridgesep.table(found.results))
    assert "12/20" in text and "10/40" in text


def test_pool_refuses_a_mix_of_designs(result):
    other = STUDY.assign(z=STUDY.z**3)
    with pytest.raises(ValueError, match="Result 2 has the design 'not case-control'"):
        ridgesep.pool([result, firth_logit("case ~ x + z", other).fit()])
    pooled = ridgesep.pool([result, firth_logit("case ~ x + z", other, case_control=True).fit()])
    assert "no baseline risk" in words(pooled.summary())
    with pytest.raises(ValueError, match=NO_RISKS):
        pooled.risks("x")


def test_mistaken_uses():
    with pytest.raises(ValueError, match="takes True or False, but was given a str"):
        firth_logit("case ~ x", STUDY, case_control="case")
    with pytest.raises(TypeError, match="Give it to the model"):
        firth_logit("case ~ x", STUDY).fit(case_control=True)
    with pytest.raises(TypeError, match="Did you mean 'case_control'"):
        firth_logit("case ~ x", STUDY, casecontrol=True)
