"""Against R: logistf, brglm2, penalized, emmeans and survey."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import PEERS, REFERENCE, fit, named
from pytest import approx

from ridgesep import firth_logit, pool, ridge_logit


def entries(kind):
    return pytest.mark.parametrize("peer", PEERS[kind], ids=lambda peer: peer["formula"])


def assert_inference(result, peer):
    limits = result.conf_int(peer.get("alpha", 0.05))
    assert dict(result.params) == approx(peer["params"], abs=1e-4)
    assert dict(limits[0]) == approx(peer["lower"], abs=1e-6)
    assert dict(limits[1]) == approx(peer["upper"], abs=1e-6)
    assert dict(result.pvalues) == approx(peer["pvalues"], rel=1e-6, abs=0)
    assert result.converged


@entries("firth")
def test_firth(peer):
    result = firth_logit(peer["formula"], named(peer["data"]), offset=peer.get("offset")).fit()
    assert_inference(result, peer)
    assert dict(result.bse) == approx(peer["bse"], abs=1e-4)
    assert result.llf == approx(peer["penalized_loglik"], abs=1e-6)


@entries("ridge")
def test_fixed_ridge(peer):
    model = ridge_logit(peer["formula"], named(peer["data"]))
    result = model.fit(lam=peer["lam"], standardize=peer["standardize"])
    assert dict(result.params) == approx(peer["params"], abs=1e-4)


@entries("ridge")
@pytest.mark.parametrize(("rule", "key"), [("D", "loo_deviance"), ("E", "loo_squared_error")])
def test_leave_one_out(peer, rule, key):
    arguments = peer["formula"], named(peer["data"])
    path = fit({"tuning": rule, "grid": [peer["lam"], 10]}, *arguments).tuning.path
    assert path[peer["lam"]] == approx(peer[key], abs=1e-6)
    assert fit(rule, *arguments).lam == approx(peer[f"lam_{rule}"], rel=1e-8)


@pytest.mark.parametrize(("standardize", "rows"), [("unit", 78), ("none", 79)])
def test_documented_conversion_from_glmnet(data, standardize, rows):
    peer = pd.read_csv(REFERENCE / "glmnet.csv", index_col=0)[standardize]
    result = ridge_logit("HG ~ NV + PI + EH", data).fit(lam=rows * 0.01, standardize=standardize)
    assert list(result.params) == approx(list(peer), abs=1e-4)


@entries("flic_flac")
@pytest.mark.parametrize("correction", ["flic", "flac"])
def test_corrections(peer, correction):
    result = firth_logit(peer["formula"], named(peer["data"])).fit(correction)
    assert dict(result.params) == approx(peer[correction], abs=1e-4)


@entries("lr_test")
def test_lr_test(peer):
    test = firth_logit(peer["formula"], named(peer["data"])).fit().lr_test(peer["terms"])
    assert (test.statistic, test.df) == approx((peer["statistic"], peer["df"]), abs=1e-6)
    assert test.pvalue == approx(peer["pvalue"], rel=1e-6, abs=0)


@entries("pool")
def test_pool(peer):
    frames = pd.read_csv(REFERENCE / f"{peer['data']}.csv").groupby("imputation")
    assert_inference(pool(firth_logit(peer["formula"], f).fit() for _, f in frames), peer)


@entries("firth")
def test_documented_conversion_to_logistf_errors(peer):
    result = firth_logit(peer["formula"], named(peer["data"]), offset=peer.get("offset")).fit()
    x, p = result.model.exog, result.fittedvalues.to_numpy()
    leverage = p * (1 - p) * np.sum(x @ result.cov_params().to_numpy() * x, axis=1)
    inflated = x.T @ (x * (p * (1 - p) * (1 + leverage))[:, None])
    errors = np.sqrt(np.diag(np.linalg.inv(inflated)))
    assert errors == approx(list(peer["bse_logistf"].values()), abs=1e-4)


def test_effects_and_survey_estimates_are_those_of_emmeans_and_survey():
    r = json.loads((REFERENCE / "effects.json").read_text())
    trial = named("indomethacin")
    result = fit({"lam": 0}, "pancreatitis ~ treatment * sex + risk", trial)
    assert list(result.effects("treatment", by="sex").estimate[1::2]) == approx(r["emmeans_or"])
    assert list(result.risks("treatment").estimate) == approx(r["emmeans_risks"])
    design = {"groups": np.arange(602) % 40, "sample_weights": 1 + 2 * (trial.age > 50)}
    result = fit({"lam": 0}, "pancreatitis ~ treatment + sex + risk", trial, **design)
    assert list(result.params) == approx(r["svyglm"])
    assert list(result.risks("treatment").estimate) == approx(r["svypredmeans"])
    # The range that docs/from-r.md gives.
    excess = 100 * (result.bse / r["svyglm_se"] - 1)
    assert (round(excess.min()), round(excess.max())) == (2, 7)
