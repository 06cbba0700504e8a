"""Sampling weights that depend on the outcome become an offset only under a penalty."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from cases import REFERENCE, fit
from pytest import approx

import ridgesep
from ridgesep import RidgesepWarning, datasets

SVYGLM = json.loads((REFERENCE / "weights.json").read_text())
DATA = datasets.endometrial().assign(w=lambda d: np.where(d.HG, 1, 10), g=np.arange(79) % 20)
DATA["v"] = DATA.w * (1 + (DATA.PI > 16))
FORMULA, ML = "HG ~ PI + EH", {"lam": 0}


@pytest.mark.parametrize(
    ("name", "method", "formula", "design"),
    [
        ("controls", ML, FORMULA, {"sample_weights": "w"}),
        ("controls", {"lam": 1, "unpenalized": ["PI", "EH"]}, FORMULA, {"sample_weights": "w"}),
        ("clustered", ML, FORMULA, {"sample_weights": "v", "groups": "g"}),
        ("offset", ML, "HG ~ EH + offset(PI / 20)", {"sample_weights": "w"}),
    ],
)
def test_without_a_penalty_the_fit_is_svyglm_s(name, method, formula, design):
    result = fit(method, formula, DATA, **design)
    assert list(result.params) == approx(SVYGLM[name])
    assert "swamp" not in str(result.summary())
    assert result.model.score(result.params) == approx(0, abs=1e-5)
    assert list(result.fittedvalues) == approx(list(result.predict(DATA)))


@pytest.mark.parametrize("weight", [50, 1 / 50])
def test_weighting_the_controls_leaves_an_odds_ratio_its_precision(weight):
    cells = pd.DataFrame({"y": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [30, 40, 25, 90]})
    cells["w"] = np.where(cells.y, 1, weight)
    result = fit(ML, "y ~ x", cells, freq_weights="n", sample_weights="w")
    woolf = (1 / cells.n).sum()
    mixture = result._estimate.mixture
    assert mixture.basis[1] @ mixture.effects.floor @ mixture.basis[1] == approx(woolf)
    unweighted = fit(ML, "y ~ x", cells, freq_weights="n").conf_int().loc["x"]
    for own in (result, pickle.loads(pickle.dumps(result))):
        # The two profiles differ in shape, so their limits are not the same.
        assert np.ptp(own.conf_int().loc["x"]) == approx(np.ptp(unweighted), rel=0.05)


def test_weighting_a_subcohort_leaves_a_rate_ratio_its_precision():
    cells = pd.DataFrame({"y": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [30, 40, 25, 90], "t": 1.0})
    cells["w"] = np.where(cells.y, 1, 200)
    design = {"exposure": "t", "freq_weights": "n", "sample_weights": "w"}
    result = ridgesep.ridge_poisson("y ~ x", cells, **design).fit(lam=0)
    # With so rare an outcome, the rate ratio is the odds ratio, and has its variance.
    assert result.bse["x"] == approx(np.sqrt((1 / cells.n).sum()), rel=0.05)


def test_the_fits_that_other_calls_make_are_svyglm_s_too():
    crude = np.exp(SVYGLM["crude"][1])
    for method in (ML, {"log_f": 1, "unpenalized": ["EH"]}):
        frame = fit(method, FORMULA, DATA, sample_weights="w").table(crude=True).frame
        assert np.isclose(frame.estimate, crude).sum() == 1
    found = ridgesep.screen("HG ~ PI", DATA, ["EH"], method="ML", sample_weights="w")
    assert found.coef.iloc[0] == approx(SVYGLM["controls"][2])
    unfitted = ridgesep.ridge_logit(FORMULA, DATA, sample_weights="w")
    assert unfitted.score(SVYGLM["controls"]) == approx(0, abs=1e-5)
    left = fit(ML, FORMULA, DATA, sample_weights="w").leave_one_out("EH")
    less = fit(ML, FORMULA, DATA.drop(index=3), sample_weights="w")
    assert left.coef[3] == approx(less.params["EH"])


@pytest.mark.parametrize("method", ["FC", "fixed", "prior"])
def test_with_a_penalty_the_offset_s_assumption_is_stated(method):
    result = fit(method, FORMULA, DATA, sample_weights="w")
    for shown in (result.summary(), result.table()):
        assert "assumes that the model is correctly specified" in " ".join(str(shown).split())


def test_a_result_of_release_0_3_1_warns_that_it_changed():
    with pytest.warns(RidgesepWarning, match=r"Intercept was 3\.13662 and is 5\.22021"):
        result = ridgesep.load(REFERENCE / "saved_weights.pickle")
    assert list(result.params) == approx(SVYGLM["controls"])
