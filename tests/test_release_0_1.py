"""A program written for release 0.1.0, with each of its public names. It must never need a change.

It also passes on that release. Other files test what the numbers are.
"""

import io
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ridgesep
from ridgesep import FirthLogit, RidgeLogit, datasets, saturated, simulation

FORMULA = "HG ~ NV + PI + EH"
DATA = datasets.endometrial().assign(w=1, z=0.0, g=list("ab" * 40)[:79])
OPTIONS = {"freq_weights": "w", "offset": "z", "event": 1, "missing": "raise"}


def has(thing, names):
    for name in names.split():
        getattr(thing, name)


def prints(report):
    for form in (report.as_text, report.as_html, report.as_latex, report.as_csv):
        assert "PI" in form()


def profiled(result, tmp_path):
    has(result, "params pvalues converged")
    assert result.conf_int(alpha=0.1, cols=["NV"]).shape == (1, 2)
    assert result.conf_int(0.1, 1).shape == (1, 2)
    assert result.summary_frame(alpha=0.1).shape == (4, 7)
    prints(result.summary(0.1, labels={"NV": "Vessels", 3: "Height"}))
    assert "Height" in str(result.summary(labels={3: "Height"}))
    assert len(result.contrast(combinations=["NV - EH", {"PI": 10}], alpha=0.1)) == 2
    assert result.profile(term="NV", values=[0, 1], alpha=0.1).shape == (2, 4)
    ax = plt.subplots()[1]
    assert result.plot_profile("NV", alpha=0.1, ax=ax) is ax.figure
    assert result.plot_forest(terms=["NV"], alpha=0.1, labels={"NV": "Vessels"}, ax=None).axes
    plt.close("all")
    result.save(path=tmp_path / "fit")
    for loaded in (ridgesep.load(path=tmp_path / "fit"), type(result).load(path=tmp_path / "fit")):
        assert loaded.params.equals(result.params)


def test_results(tmp_path):
    model = ridgesep.ridge_logit(formula=FORMULA, data=DATA, subset=DATA.PI >= 0, **OPTIONS)
    result = model.fit("B", n_boot=20, rng=1, focus=["NV"], bias="first-order", estimate="mean")
    profiled(result, tmp_path)
    has(result, "aic bic bse df_effective df_model df_resid fittedvalues k_constant lam llf nobs")
    has(result, "llf_unpenalized normalized_cov_params resid_dev resid_pearson resid_response")
    has(result, "scale tvalues use_t cov_type")
    has(result.tuning, "rule standardize boundary path seed ties draws mc_error n_lost_column")
    has(result.tuning, "n_one_outcome n_at_bound")
    has(result.separation, "kind terms directions rows empty_cells")
    has(result.lr_test(terms=["PI", "EH"]), "statistic df pvalue terms method")
    assert result.cov_params().shape == result.mc_error(alpha=0.1).shape == (4, 4)
    assert list(result.anova().columns) == ["statistic", "df", "pvalue"]
    assert len(result.predict(exog=DATA[:2], offset=0.5, which="linear")) == 2
    prediction = result.get_prediction(exog=DATA[:2], offset=None, which="mean", method="wald")
    has(prediction, "predicted method")
    assert prediction.conf_int(alpha=0.1).size + prediction.summary_frame(alpha=0.1).size == 10
    margins = result.get_margeff(
        at="mean", method="dydx", atexog={"NV": 1}, dummy=True, count=False
    )
    has(
        margins,
        "margeff margeff_se margeff_cov margeff_options tvalues pvalues dummy_idx count_idx",
    )
    assert margins.summary_frame().shape == (3, 6)
    assert margins.conf_int(alpha=0.1).shape == (3, 2)
    prints(margins.summary(alpha=0.1))
    assert result.plot_tuning(ax=None).axes
    plt.close("all")

    fitted, params = result.model, result.params
    has(fitted, "endog exog endog_names exog_names formula freq_weights offset df_model df_resid")
    assert fitted.loglike(params) == -fitted.nloglike(params)
    assert fitted.score(params).shape == (4,)
    assert (fitted.hessian(params) == -fitted.information(params)).all()
    assert len(fitted.predict(params, DATA[:3], offset=0)) == 3


@pytest.mark.parametrize(
    "options",
    [
        {"tuning": "D", "grid": [0.1, 1, 10], "folds": 3, "rng": np.random.default_rng(0)},
        {"tuning": "E", "validation": DATA},
        {"tuning": "C", "ties": "smallest", "grid": [0.1, 1, 10]},
        {"tuning": "A", "edf": "trace", "standardize": "gelman"},
        {"tuning": "T", "true_params": [0, 1, 0, -1]},
        {"lam": 0.5, "unpenalized": ["PI"], "start_params": None, "progress": False},
        {"df": "harrell"},
        {"prior_or": (0.06, 16)},
        {"prior_or": {"NV": (1 / 16, 16)}},
        {"n_boot": 5, "rng": None},
    ],
)
def test_ridge_options(options):
    with warnings.catch_warnings(action="ignore", category=ridgesep.TuningWarning):
        assert RidgeLogit.from_formula(FORMULA, DATA).fit(**options).converged


def test_models_and_functions(tmp_path):
    x = np.column_stack([np.ones(79), DATA[["NV", "EH"]]])
    arrays = {"freq_weights": DATA.w, "offset": DATA.z, "event": 1, "missing": "drop"}
    assert FirthLogit(endog=DATA.HG, exog=x, **arrays).fit("flic", progress=False).converged
    assert pickle.loads(pickle.dumps(RidgeLogit(DATA.HG, x, **arrays))).fit(lam=1).converged
    fits = [
        ridgesep.firth_logit(FORMULA, DATA, rows, **OPTIONS).fit(
            correction="flac", start_params=[0] * 4
        )
        for rows in (DATA.index[1:], None)
    ]
    pooled = ridgesep.pool(results=fits)
    profiled(pooled, tmp_path)
    assert len(pooled.results) == 2

    methods = {"Firth": "FC", "prior": {"prior_or": (1 / 16, 16)}}
    comparison = ridgesep.compare(
        [FORMULA], DATA, methods, alpha=0.1, odds_ratios=True, progress=False, **OPTIONS
    )
    prints(comparison)
    has(comparison, "frame results errors")
    assert "Log odds" in comparison.as_text(odds_ratios=False)
    assert comparison.plot(terms=["NV"], labels={"NV": "Vessels"}, ax=None).axes
    plt.close("all")
    comparison.save(io.BytesIO())
    assert ridgesep.detect_separation(formula="case ~ dia", data=datasets.uti()).terms == ["dia"]
    more = ridgesep.augment(
        FORMULA, DATA, 0.5, standardize="unit", unpenalized="PI", s=5, **OPTIONS
    )
    assert more.pseudo.sum() == 4
    for name in ("Convergence", "Data", "Separation", "Tuning"):
        assert issubclass(getattr(ridgesep, f"{name}Warning"), ridgesep.RidgesepWarning)


def test_saturated():
    table, options = [[12, 3], [1, 5]], {"tuning": "D", "validation": None}
    lam = saturated.optimal_lambda(table=table, **options)
    assert saturated.criterion(table=table, lam=lam, **options) > 0
    assert len(saturated.probabilities(table=table, lam=lam)) == 2


def test_simulation(tmp_path):
    scenario = simulation.Scenario(K=7, N=80, beta1=0.69, noise=False)
    has(scenario, "K N beta1 noise formula true_params")
    assert len(scenario.draw(rng=0)) == 80
    assert scenario in simulation.paper_scenarios(K=[7], N=[80], beta1=[0.69], noise=[False])
    own = simulation.CustomScenario(
        covariates=DATA[["NV"]], true_params={"NV": 1}, N=60, event_rate=0.3, name="own"
    )
    assert len(simulation.run([own], ["prior16"], n_rep=1, terms=["NV"])) == 1
    out = tmp_path / "out.csv"
    options = {"n_rep": 2, "rng": 1, "n_jobs": 1, "out": out, "progress": False}
    replicates = simulation.run(scenarios=[scenario], methods=["FC", "prior50"], **options)
    pd.testing.assert_frame_equal(simulation.load(path=out), replicates)
    summary = simulation.summarize(replicates=replicates)
    assert simulation.plot_nested_loop(summary=summary, measure="rmse", term="x1", ax=None)
    plt.close("all")
