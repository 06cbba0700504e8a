"""A level that a refit lacks gets the others' mean, whatever the coding."""

import pickle

import numpy as np
import pandas as pd
import plain_validation as loops
import pytest
from cases import fit
from pytest import approx
from scipy.special import expit

from ridgesep import datasets, load
from ridgesep._inference.validation.factor_values import rank_rows

CODINGS = ["C(s, Treatment('c'))", "C(s, Sum)", "C(s, Helmert)", "C(s, Poly)", "backwards"]


def sites(sizes, seed=0):
    rng = np.random.default_rng(seed)
    s = np.repeat(list("abcde")[: len(sizes)], sizes)
    frame = pd.DataFrame({"s": s, "x": rng.normal(size=len(s)), "z": rng.normal(size=len(s))})
    frame["t"] = np.where(np.arange(len(s)) % 2, "drug", "placebo")
    frame["y"] = 1 * (rng.random(len(s)) < expit(0.7 * frame.x + 0.6 * (frame.s == "b") - 0.3))
    return frame.assign(backwards=pd.Categorical(s, sorted(set(s), reverse=True)))


EVEN, RARE = sites([40, 30, 36, 24]), sites([2, 30, 30, 3])


def firth(x, y):
    beta = np.zeros(x.shape[1])
    for _ in range(500):
        p = expit(x @ beta)
        inverse = np.linalg.inv(x.T * (p * (1 - p)) @ x)
        leverage = np.einsum("ij,jk,ik->i", x, inverse, x) * p * (1 - p)
        beta += 0.5 * inverse @ x.T @ (y - p + leverage * (0.5 - p))
    return beta


def test_the_trial_s_sites_against_plain_code():
    trial = datasets.indomethacin()
    y, site = (trial.pancreatitis == "yes").to_numpy(float), trial.site.to_numpy(str)
    x = np.column_stack([trial.treatment == "placebo", trial.risk]).astype(float)
    eta = np.empty(len(y))
    for name in set(site):
        held = site == name
        indicators = site[~held, None] == np.unique(site[~held])
        beta = firth(np.column_stack([x[~held], indicators]), y[~held])
        eta[held] = x[held] @ beta[:2] + beta[2:].mean()
    codings = [f"C(site, Treatment('{name}'))" for name in sorted(set(site))]
    for coding in [*codings, "C(site, Sum)", "0 + site"]:
        found = fit("FC", f"pancreatitis ~ {coding} + treatment + risk", trial).validate(
            folds="site"
        )
        assert list(found.predictions) == approx(expit(eta), abs=1e-7)
        assert list(found.frame.validated) == approx(loops.measures(eta, y, None, site), abs=1e-6)
        printed = " ".join(str(found).split())
        assert "In 4 refits the training data lacked a level of site." in printed
        assert "coefficient 0" not in printed and "empty cell" not in printed


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["{} + x", "{} * x + z", "{} * t + x", "t + {}:x"])
@pytest.mark.parametrize("method", ["FC", "FLAC", {"lam": 0}], ids=str)
def test_a_held_out_level_gets_the_mean_of_the_others_predictions(method, terms):
    eta = np.empty(len(EVEN))
    for name, held in EVEN.groupby("s"):
        rest = EVEN[EVEN.s != name]
        refit = fit(method, "y ~ " + terms.format("s"), rest)
        each = [refit.predict(held.assign(s=other), which="linear") for other in set(rest.s)]
        eta[held.index] = np.mean(each, axis=0)
    for coding in ["s", *CODINGS]:
        found = fit(method, "y ~ " + terms.format(coding), EVEN).validate(folds=EVEN.s)
        assert list(found.predictions) == approx(expit(eta), abs=1e-6)


@pytest.mark.parametrize("method", [{"lam": 2}, {"log_f": 2}, {"tuning": "A"}], ids=str)
def test_a_penalized_level_gets_the_others_mean_too(method):
    found = fit(method, "y ~ s * x", EVEN).validate(folds="s")
    for name in "bcd":
        refit, held = fit(method, "y ~ s * x", EVEN[EVEN.s != name]), EVEN[EVEN.s == name]
        each = [refit.predict(held.assign(s=s), which="linear") for s in set("abcd") - {name}]
        assert list(found.predictions[held.index]) == approx(expit(np.mean(each, 0)), abs=1e-6)
    assert "In 4 refits the training data lacked" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("way", [{"folds": 2, "repeats": 5}, {"method": "bootstrap", "n_boot": 12}])
@pytest.mark.parametrize(
    ("method", "terms"),
    [("FC", "{} + x"), ("FLIC", "{} * t + x"), ("FC", "{} * I(2000 + x)"), ("ridge", "{} + x + z")],
)
def test_random_folds_and_resamples_do_not_depend_on_the_coding(method, terms, way):
    # For ridge, each row of the small sites has both outcomes and is drawn whole. Otherwise an
    # unpenalized site could be separated.
    frame = (
        RARE if method != "ridge" else RARE.assign(y=np.where(RARE.s.isin(["a", "d"]), 0.5, RARE.y))
    )
    frame = frame.assign(k=2 * frame.y, m=2 - 2 * frame.y)

    def validated(coding):
        formula = terms.format(coding)
        if method != "ridge":
            return fit(method, f"y ~ {formula}", frame).validate(**way)
        options = {"lam": 3, "unpenalized": coding}
        return fit(options, f"k + m ~ {formula}", frame, groups=frame.index).validate(**way)

    first = validated("s")
    assert "lacked a level of s" in " ".join(str(first).split())
    for coding in CODINGS:
        other = validated(coding)
        assert other.frame.to_numpy() == approx(first.frame.to_numpy(), abs=1e-5, nan_ok=True)
        assert list(other.predictions) == approx(list(first.predictions), abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("coding", ["s", *CODINGS])
def test_an_empty_cell_gets_the_others_mean_effect(coding):
    held = ((EVEN.s == "a") & (EVEN.t == "drug")).to_numpy()
    folds = np.where(held, 2, np.arange(len(EVEN)) // 2 % 2)
    found = fit("FC", f"y ~ {coding} * t", EVEN).validate(folds=folds)
    # Firth's fit of a saturated model adds a half to each count.
    cells = (
        EVEN[~held]
        .groupby(["s", "t"])
        .y.agg(lambda y: np.log((y.sum() + 0.5) / ((1 - y).sum() + 0.5)))
    )
    logits = cells.unstack()
    expected = expit(logits.placebo["a"] + (logits.drug - logits.placebo).mean())
    assert found.predictions[held].to_numpy() == approx(expected, abs=1e-7)
    assert "In 1 refit the training data could not estimate" in str(found)
    assert "lacked" not in str(found)


def test_a_trend_over_the_levels_needs_no_mean():
    frame = EVEN.assign(score=pd.factorize(EVEN.s)[0])
    trend = fit("FC", "y ~ C(s, [[0], [1], [2], [3]]) + x", frame).validate(folds="s")
    number = fit("FC", "y ~ score + x", frame).validate(folds=frame.s)
    assert list(trend.predictions) == approx(list(number.predictions))
    assert "lacked" not in str(trend)


def test_a_lost_number_beside_a_lost_level_and_after_loading():
    frame = EVEN.assign(z=EVEN.z * (EVEN.s == "b"))
    result = fit("FC", "y ~ C(s, Sum) + x + z", frame)
    found = load(pickle.dumps(result)).validate(folds="s")
    without = fit("FC", "y ~ s + x", frame).validate(folds="s")
    held = frame.s == "b"
    assert list(found.predictions[held]) == approx(list(without.predictions[held]))
    assert "coefficient 0: 'z'." in str(found)


def test_an_additive_model_in_the_default_coding_is_drawn_in_the_design_s_order():
    design = fit("FC", "y ~ x + s + t", EVEN.assign(x=EVEN.x.round()))._estimate.design
    assert list(rank_rows(design.data)) == list(design.group)
