"""A program for release 0.2.0, with each public name that it added. It must never need a change.

It also passes on that release. Other files test what the numbers are.
"""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ridgesep
from ridgesep import FirthLogit, datasets, firth_logit, ridge_logit, simulation

TRIAL = datasets.indomethacin().assign(ward=np.arange(602) % 40, w=1.0 + np.arange(602) % 3)
FORMULA = "pancreatitis ~ treatment + sex + ns(age, 2) + risk"
LOOK = {
    "variables": ["treatment", "risk", "age"],
    "labels": {"risk": "Score"},
    "per": {"risk": (2, "points")},
}
LOOK |= {"at": {"age": [40, 60]}, "ref": {"treatment": "placebo"}, "digits": 1, "alpha": 0.1}


def has(thing, names):
    for name in names.split():
        getattr(thing, name)


@pytest.mark.parametrize("pooled", [False, True])
def test_effects_and_tables(pooled, tmp_path):
    frames = [TRIAL.assign(risk=TRIAL.risk + k * np.sin(TRIAL.age) / 9) for k in range(2)]
    fits = [ridge_logit(FORMULA, frame).fit(log_f=2) for frame in frames]
    result = ridgesep.pool(fits) if pooled else fits[0]
    asked = {"by": "sex", "data": TRIAL[:200], "alpha": 0.1}
    assert len(result.risks(variable="treatment", at=["placebo"], **asked)) == 2
    assert (
        len(result.effects(variable="risk", measure="rd", at=None, ref=None, per=1, **asked)) == 2
    )
    assert result.plot_effects(
        "treatment", measure="risk", labels={"sex": "Sex"}, ax=None, **asked
    ).axes
    assert "age: nonlinear" in result.anova(by="variable").index
    assert result.lr_test("age").df == 2
    assert result.llr > 0 and result.llr_pvalue < 1
    columns = "mean median lower upper prob_positive odds_ratio or_lower or_upper"
    assert list(result.posterior(combinations=["risk"], alpha=0.1)) == columns.split()
    for table in (
        result.table(crude=True, measure="or", **LOOK),
        ridgesep.table(results={"A": result}, crude=False, measure="rr", **LOOK),
    ):
        for form in (table.as_text, table.as_html, table.as_latex, table.as_csv):
            assert "Score" in form()
        assert list(table.frame) == [
            "model",
            "variable",
            "level",
            "events",
            "n",
            "estimate",
            "lower",
            "upper",
            "pvalue",
        ]
        assert list(table.tests) == ["model", "variable", "test", "statistic", "df", "pvalue"]
        table.to_docx(path=tmp_path / "t.docx")
        table.to_excel(path=io.BytesIO())
        assert table.plot(notes=False).axes
    plt.close("all")


def test_what_users_of_statsmodels_type(tmp_path):
    result = firth_logit(FORMULA, TRIAL).fit(disp=0, maxiter=5, full_output=1, method="newton")
    has(result, "llnull prsquared mle_retvals resid_generalized")
    assert result.pred_table(threshold=0.2).sum() == 602
    assert result.cov_params(r_matrix=np.eye(6)[:1], scale=1, other=np.eye(6)[:2]).shape == (1, 2)
    assert result.cov_params(column="risk", cov_p=np.eye(6)) == 1
    assert result.conf_int(method="default").shape == (6, 2)
    summary = result.summary(title="Mine", yname="Y", xname=list("abcdef"))
    summary.add_extra_txt(["More."])
    assert "More." in summary.as_text() and len(summary.tables) == 2
    assert len(result.predict(result.model.exog[:2], transform=False)) == 2
    assert len(result.model.predict(result.params, which="linear")) == 602
    result.save(fname=tmp_path / "fit", remove_data=False)
    assert type(result).load(fname=tmp_path / "fit").params.equals(result.params)


def test_designs_and_priors():
    design = {"groups": "ward", "sample_weights": "w"}
    assert firth_logit(FORMULA, TRIAL, **design).fit().cov_type == "jackknife"
    x, y = np.column_stack([np.ones(602), TRIAL.risk]), TRIAL.pancreatitis
    assert FirthLogit(y, x, groups=TRIAL.ward, sample_weights=TRIAL.w).fit().use_t
    prior = {"prior_or": {"risk": (1, 4)}, "prior_family": "log-F"}
    assert ridge_logit(FORMULA, TRIAL, **design).fit(**prior).lam["risk"] > 0
    assert ridgesep.augment(FORMULA, TRIAL, **prior).pseudo.sum() == 2
    assert ridgesep.augment(FORMULA, TRIAL, log_f=1).pseudo.sum() == 10
    assert ridgesep.detect_separation(FORMULA, TRIAL, **design).kind == "none"


def test_tools():
    methods = {
        label: label
        for label in ("ML", "prior16", "prior50", "logF1", "logF2", "logF2-mean", "logF2-median")
    }
    methods["own"] = {"log_f": 3, "posterior": "median"}
    comparison = ridgesep.compare("pancreatitis ~ risk", TRIAL, methods, labels={"risk": "Score"})
    assert len(pickle.loads(pickle.dumps(comparison)).frame) == 16
    found = ridgesep.screen(
        formula="pancreatitis ~ age",
        data=TRIAL,
        exposures=["sex", "risk"],
        method={"log_f": 1},
        alpha=0.1,
        n_jobs=1,
        progress=False,
        groups="ward",
    )
    columns = "events n coef lower upper pvalue odds_ratio or_lower or_upper qvalue error"
    assert list(found)[:11] == columns.split()
    assert found.index.name == "exposure"
    replicates = simulation.run(
        [simulation.Scenario(7, 80, 0.69, False)], ["logF2-mean", "ML"], n_rep=1
    )
    simulation.summarize(replicates).to_excel(io.BytesIO(), index=False, sheet_name="mine")
