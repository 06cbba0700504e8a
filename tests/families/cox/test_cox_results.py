"""Results with strata, late entry and split rows, and what only Cox's model has."""

import pickle
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import plain_cox
import pytest
from pytest import approx

from ridgesep import firth_cox, load, pool, ridge_cox

FORMULA = "Surv(start, stop, died) ~ x + z + strata(s)"
WHOLE = plain_cox.example()
METHODS = {
    "Firth": {},
    "log-F": {"log_f": 1},
    "prior": {"prior_hr": {"x": (1 / 16, 2), "z": (1 / 4, 4)}},
    "median": {"lam": 1, "estimate": "median"},
}
KINDS = ["Firth", "prior", "median", "loaded split log-F", "loaded pooled split Firth"]


def fit(kind, frame, formula=FORMULA):
    method, options = METHODS[kind.split()[-1]], {}
    if "split" in kind:
        frame, options = plain_cox.split(frame, np.random.default_rng(0)), {"id": "patient"}
    return (ridge_cox if method else firth_cox)(formula, frame, **options).fit(**method)


@cache
def result_of(kind):
    result = fit(kind, WHOLE)
    if "pooled" in kind:
        result = pool([result, fit(kind, WHOLE.assign(z=WHOLE.z + np.sin(WHOLE.index)))])
    return load(pickle.dumps(result)) if "loaded" in kind else result


def words(result, kind):
    for shown in (result.summary(), result.table(), result.effects("x")):
        text = " ".join(str(shown).split())
        assert "hazard ratio" in text
        assert not re.search(r"odds|\bOR\b|logi[st]|risk|intercept", text)
    assert "15 in 30 subjects" in str(result.summary())


def effects(result, kind):
    own = result.summary_frame().loc["x"]
    expected = [own.hazard_ratio, own.hr_lower, own.hr_upper, own.pvalue]
    assert list(result.effects("x").iloc[1, 2:]) == approx(expected, rel=1e-5)
    assert result.contrast({"x": -2}).lower.iloc[0] == approx(-2 * own.upper, rel=1e-4)
    assert result.anova().pvalue["x"] == approx(own.pvalue)


def table(result, kind):
    found = result.table(variables="x", labels={"x": "Drug", "s": "centre"})
    assert found.frame.upper[1] == approx(np.exp(result.conf_int().loc["x", 1]))
    text = " ".join(str(found).split())
    time = (WHOLE.stop - WHOLE.start).groupby(WHOLE.x).sum()
    assert f"0 15/20 {time[0]} Reference 1 0/10 † {time[1]:.1f}" in text
    assert f"in 15 of 30 subjects, over a person-time of {time.sum()} (stop - start)." in text
    assert "Stratified by centre (2 strata). Tied events were handled by Efron's method." in text


def crude_table(result, kind):
    if "prior" not in kind:
        alone = fit(kind, WHOLE, "Surv(start, stop, died) ~ x + strata(s)").summary_frame()
        shown = result.table(crude=True, variables="x").frame.upper.dropna()
        assert shown.iloc[0] == approx(alone.hr_upper["x"], rel=1e-4)
    else:
        assert result.table(crude=True, variables="x").frame.upper.notna().sum() == 2


def plots(result, kind):
    assert "Hazard ratio" in result.plot_forest().axes[0].get_xlabel()
    plt.close("all")


def over_time(result, kind):
    if "pooled" in kind:
        for name in ("predict", "proportional_hazards"):
            with pytest.raises(NotImplementedError, match=r"of \.results"):
                getattr(result, name)
        return
    risk = result.predict({"x": [0, 1], "z": [1, 1], "s": [1.0, 1.0]}, times=9)[9]
    assert np.log1p(-risk[1]) / np.log1p(-risk[0]) == approx(np.exp(result.params["x"]))
    tests = result.proportional_hazards()
    assert list(tests.df) == [1, 1, 2] and tests.statistic.idxmax() == "all"


def refusals(result, kind):
    for feature in (
        lambda: result.risks("x"),
        lambda: result.effects("x", measure="rd"),
        lambda: result.table(measure="rr"),
    ):
        with pytest.raises(ValueError, match=r"depends on the time.*predict\(new, times="):
            feature()
    for name in ("validate", "get_margeff", "get_prediction"):
        with pytest.raises((ValueError, NotImplementedError), match=r"logistic|Cox|hazard"):
            getattr(result, name)()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "feature",
    [words, effects, table, crude_table, plots, over_time, refusals],
    ids=lambda feature: feature.__name__,
)
def test_each_kind_of_result_keeps_the_follow_up(feature, kind):
    feature(result_of(kind), kind)


@pytest.mark.parametrize("kind", ["Firth", "split Firth", "prior"])
def test_leaving_out_is_a_fit_without_that_subject(kind):
    # The last two subjects have the covariates of the second, and other times or another status.
    frame = WHOLE[:12].reindex([*range(12), 1, 1]).reset_index(drop=True)
    frame.loc[12, "stop"], frame.loc[13, "died"] = 3, 0
    found = fit(kind, frame).leave_one_out("z")
    assert sorted(found.index) == list(range(14))
    for k in (1, 12, 13):
        without = fit(kind.split()[-1], frame.drop(index=k)).summary_frame()
        assert list(found.loc[k][:4]) == approx(list(without.loc["z"][:4]), abs=1e-5)


def test_subgroups_and_spline_curves():
    result = firth_cox("Surv(stop, died) ~ z + z:C(s) + strata(s)", WHOLE).fit()
    # With nothing in common, the strata's likelihoods and penalties are separate.
    alone = firth_cox("Surv(stop, died) ~ z", WHOLE[WHOLE.s == 1]).fit().summary_frame()
    found = result.effects("z", per=1, by="s").iloc[-1]
    assert list(found[["estimate", "lower", "upper"]]) == approx(list(alone.iloc[0, -3:]), rel=1e-5)
    spline = firth_cox("Surv(stop, died) ~ x + ns(z, 2)", WHOLE).fit()
    risk = spline.predict({"x": [0, 0], "z": [-1, 2]}, times=8)[8]
    ratio = spline.effects("z", at=[2], ref=-1).estimate.iloc[-1]
    assert ratio == approx(np.log1p(-risk[1]) / np.log1p(-risk[0]))
    assert "Hazard ratio" in spline.plot_effects("z").axes[0].get_ylabel()
    plt.close("all")


def test_pooling_compares_the_times_and_the_strata():
    result = result_of("Firth")
    # Were the times not compared, these would be taken for copies, with a warning.
    assert pool([result, fit("Firth", WHOLE.assign(stop=WHOLE.stop + WHOLE.index % 2))]).converged
    other = fit("Firth", WHOLE.assign(k=WHOLE.index % 2), FORMULA.replace("(s)", "(k)"))
    with pytest.raises(ValueError, match="has the strata 'k'"):
        pool([result, other])
