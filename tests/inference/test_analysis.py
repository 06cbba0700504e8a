"""Tests, contrasts, prediction and pooling."""

import numpy as np
import pandas as pd
import plain
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import (
    FULL,
    METHODS,
    C,
    arrays,
    endometrial_arrays,
    fit,
    imputed,
    numbers,
    random_frame,
)
from pytest import approx
from scipy.special import expit
from scipy.stats import chi2
from statsmodels.imputation.mice import MICEData

from ridgesep import FirthLogit, augment, pool, ridge_logit

X, Y = endometrial_arrays()


@pytest.mark.parametrize("method", METHODS)
def test_anova_agrees_with_the_summary_and_with_lr_test(method):
    result = fit(method, "y ~ a + C(b) + c", random_frame(1, 60))
    table = result.anova()
    assert dict(table.df) == {"C(b)": 3, "a": 1, "c": 1}
    assert list(table.pvalue[["a", "c"]]) == approx(list(result.pvalues[["a", "c"]]))
    assert list(table.pvalue) == approx(list(chi2.sf(table.statistic, table.df)))
    assert table.statistic["C(b)"] == result.lr_test(list(result.params.index[1:4])).statistic


def test_a_test_after_b_tuning_averages_over_the_draws(data):
    result = ridge_logit(FULL, data).fit(n_boot=40)
    drops = [
        plain.ridge(X, Y, penalty)[0] - plain.ridge(X, Y, penalty, contrast=np.eye(4)[1:3])[0]
        for penalty in (plain.precision(X, lam, "gelman") for lam in result.tuning.draws)
    ]
    test = result.lr_test(["NV", "PI"])
    assert test.pvalue == approx(chi2.sf(2 * np.array(drops), 2).mean(), rel=1e-6)
    for output in (str(test), str(result.anova()), result.anova()._repr_html_()):
        assert "averaged over the resamples' lambdas" in output


def test_a_contrast_equals_a_change_of_reference_level():
    other = numbers(fit("FC", "y ~ C(x, Treatment('b'))", C))[2]
    for spelling in (
        "x[T.c] - x[T.b]",
        {"x[T.c]": 1, "x[T.b]": -1},
        [0, -1, 1],
        np.array([[0, -1, 1]]),
    ):
        assert fit("FC", "y ~ x", C).contrast(spelling).to_numpy()[0, :4] == approx(other)


def test_contrasts_after_b_tuning(data):
    result = ridge_logit(FULL, data).fit(n_boot=20)
    frame = result.contrast(["NV - EH", "10 * PI", "NV = 1"])
    assert list(frame.index) == ["NV - EH", "10 * PI", "NV - 1"]
    penalties = [plain.precision(X, lam, "gelman") for lam in result.tuning.draws]
    cdf = plain.clip_cdf(X, Y, penalties, np.array([0, 1, 0, -1]))
    assert [cdf(z) for z in frame.iloc[0][["lower", "upper"]]] == approx([0.025, 0.975])
    assert frame.to_numpy()[1, :4] == approx(numbers(result)[2] * [10, 10, 10, 1])
    assert frame.pvalue.iloc[2] == approx(2 * result.profile("NV", [1]).cdf[0])
    assert frame.lower.iloc[2] == approx(result.conf_int().loc["NV", 0] - 1)


@pytest.mark.parametrize(
    ("bad", "message"), [("NV - HE", "names in params"), ([1, 2], "each of"), ({"NV": 0}, "is 0")]
)
def test_bad_contrasts(data, bad, message):
    with pytest.raises(ValueError, match=message):
        fit("FC", FULL, data).contrast(bad)


@pytest.mark.parametrize("method", METHODS)
def test_prediction_intervals_are_contrasts_plus_the_offset(method):
    frame = random_frame(2)
    result = fit(method, "y ~ a + b", frame, offset="c")
    new = pd.DataFrame(
        {"b": [2, 1, np.nan], "a": [1, 0, 0], "c": [0.5, None, 0]}, index=list("pqp")
    )
    table = result.get_prediction(new).summary_frame(0.1)
    logits = result.contrast("Intercept + a + 2 * b", 0.1).to_numpy()[0, :3]
    assert table.to_numpy()[0, 1:] == approx(expit(logits[1:] + 0.5))
    assert table.predicted.iloc[0] == approx(expit(result.params @ [1, 1, 2] + 0.5))
    assert list(table.index) == list("pqp")
    assert table.iloc[1:].isna().all(axis=None)
    assert list(result.predict(frame)) == approx(list(result.fittedvalues))


def test_new_data_are_checked():
    result = fit("FC", "y ~ a + C(b) + center(c)", random_frame(0), offset=np.zeros(40))
    row = {"a": 1, "b": 2, "c": 0.3}
    for new, offset, message in (
        (row, None, "pass offset="),
        (row | {"b": 9}, 0, "level 9 in the new data"),
        (row | {"c": "0,3"}, 0, "'c' must hold numbers"),
        (row | {"a": np.inf}, 0, "'a' is inf"),
        ({"A": 1, "b": 2, "c": 0}, 0, "Did you mean 'A'"),
    ):
        with pytest.raises(ValueError, match=message):
            result.predict(new, offset=offset)
    assert result.predict(row | {"a": True}, offset=0)[0] == result.predict(row, offset=[0])[0]
    assert result.predict(row | {"c": None}, offset=0).isna().all()


def test_an_array_model_matches_new_columns_by_name(data):
    result = FirthLogit(data.HG, sm.add_constant(data[["NV", "PI", "EH"]])).fit()
    for new in (data[["EH", "HG", "PI", "NV"]], X):
        assert list(result.predict(new)) == approx(list(result.fittedvalues))
    assert result.predict(X[5])[0] == approx(result.fittedvalues[5])
    with pytest.raises(ValueError, match="3 columns"):
        result.predict(X[:, 1:])


def test_with_no_penalty_results_are_those_of_a_glm():
    cells = random_frame(0, 200).groupby(["a", "b"]).y.agg(k="sum", n="size").reset_index()
    cells["m"], offset = cells.n - cells.k, np.linspace(-1, 1, 8)
    ours = fit({"lam": 0}, "k + m ~ a + b", cells, offset=offset)
    glm = smf.glm("k + m ~ a + b", cells, family=sm.families.Binomial(), offset=offset).fit(
        tol=1e-12
    )
    for name in ("params", "bse", "fittedvalues", "resid_pearson"):
        assert list(getattr(ours, name)) == approx(list(getattr(glm, name)))
    assert list(ours.resid_dev) == approx(list(glm.resid_deviance))
    assert list(ours.resid_response) == approx(list(cells.k / cells.n - glm.fittedvalues))
    wald = ours.get_prediction(method="wald").summary_frame()
    assert wald.to_numpy()[:, 1:] == approx(glm.get_prediction(cells, offset=offset).conf_int())
    assert "Wald (not profile)" in str(wald)


def test_flic_moves_only_the_intercept_and_says_so(data):
    firth, flic = (fit(method, FULL, data) for method in ("FC", "FLIC"))
    assert numbers(flic)[1:] == approx(numbers(firth)[1:])
    shift = flic.params.iloc[0] - firth.params.iloc[0]
    assert numbers(flic)[0, :3] == approx(numbers(firth)[0, :3] + shift)
    assert "not profile intervals" in " ".join(str(flic.summary()).split())
    assert "not profile" in flic.get_prediction().method


def test_flac_profiles_the_augmented_likelihood(data):
    beta = fit("FC", FULL, data).params.to_numpy()
    p = expit(X @ beta)
    leverage = p * (1 - p) * np.sum(X @ np.linalg.inv(plain.information(beta, X)) * X, axis=1)
    x = np.column_stack([np.tile(X, (3, 1)), np.arange(237) >= 79])
    rows = (
        x,
        np.concatenate([Y, Y, 1 - Y]),
        np.zeros(5),
        np.concatenate([Y**0, *[leverage / 2] * 2]),
    )
    for limit in fit("FLAC", FULL, data).conf_int().loc["NV"]:
        drop = plain.ridge(*rows)[0] - plain.ridge(*rows, contrast=np.eye(5)[1], level=limit)[0]
        assert 2 * drop == approx(chi2.isf(0.05, 1))


@pytest.mark.parametrize("standardize", ["unit", "gelman", "none"])
def test_augmented_data_approach_the_ridge_fit(standardize):
    frame, options = random_frame(0), {"standardize": standardize, "unpenalized": "b"}
    more = augment("y ~ a + b", frame, 0.8, s=1000, offset="c", **options)
    assert more.pseudo.sum() == 2
    x, y = arrays(more[["a", "b", "y"]])
    x[:, 0] = more.Intercept
    beta = plain.ridge(x, y, np.zeros(3), more.weight.to_numpy(), more.offset.to_numpy())[1]
    assert beta == approx(
        fit({"lam": 0.8, **options}, "y ~ a + b", frame, offset="c").params.to_numpy(), abs=1e-5
    )


def test_pooled_b_averages_over_imputations_and_draws():
    frames = imputed()[:3]
    fits = [ridge_logit(FULL, frame).fit(n_boot=15) for frame in frames]
    cdfs = []
    for result in fits:
        x = result.model.exog
        penalties = [plain.precision(x, lam, "gelman") for lam in result.tuning.draws]
        cdfs.append(plain.clip_cdf(x, Y, penalties, np.eye(4)[1]))
    pooled = pool(fits)
    coef, lower, upper, p = numbers(pooled)[1]
    assert coef == approx(np.mean([result.params["NV"] for result in fits]))
    assert [np.mean([cdf(z) for cdf in cdfs]) for z in (lower, upper, 0)] == approx(
        [0.025, 0.975, p / 2]
    )
    assert "Imputations:  3" in str(pooled.summary())


def test_pooling_with_micedata(data):
    data.loc[::6, "EH"] = np.nan
    state = np.random.get_state()
    np.random.seed(0)
    imputer = MICEData(data)
    fits = [fit("B", FULL, imputer.next_sample()) for _ in range(3)]
    np.random.set_state(state)
    uppers = [result.conf_int().loc["EH", 1] for result in fits]
    assert min(uppers) < pool(fits).conf_int().loc["EH", 1] < max(uppers)


def test_unlike_results_are_not_pooled(data):
    first = fit("FC", FULL, data)
    for other, message in (
        (fit("FC", "HG ~ NV + PI", data), "terms"),
        (fit("FC", FULL, data, event=0), "outcome and event"),
        (fit("B", FULL, data), "method"),
        (data, "list of fitted results"),
    ):
        with pytest.raises(ValueError, match=message):
            pool([first, other])
    with pytest.raises(ValueError, match="penalized terms"):
        pool([fit({"lam": 1, "unpenalized": term}, FULL, data) for term in ("PI", "EH")])
    with pytest.raises(ValueError, match="no estimate for 'NV'"):
        pool([fit("E", FULL, data)] * 2)


@pytest.mark.parametrize(
    "term",
    [
        "I(EH.rank())",
        "I(EH > EH.mode()[0] + EH.size / 99)",
        "C(pd.qcut(EH, 3, labels=False))",
        "offset(EH.rank() / 79)",
    ],
)
def test_a_term_that_depends_on_other_rows_is_refused_for_new_ones(data, term):
    result = FirthLogit.from_formula(f"HG ~ NV + {term}", data).fit()
    assert list(result.predict(data)) == approx(list(result.fittedvalues))
    with pytest.raises(ValueError, match="depends on the other rows"):
        result.predict(data[data.EH > 2][:6].assign(EH=lambda f: f.EH * 0.9))


@pytest.mark.parametrize(
    "term",
    [
        "standardize(EH)",
        "I(EH - EH.mean())",
        "I(EH > np.median(EH))",
        "ns(np.log(EH) - np.log(EH).mean(), 2)",
        "bs(EH, df=4)",
        "pd.cut(EH, [0, 1, 2, 4, 9])",
        "C(pd.cut(EH, [0, 2, 4, 9]))",
        "I(EH > 2)",
    ],
)
def test_other_transformations_carry_over_to_new_rows(data, term):
    result = FirthLogit.from_formula(f"HG ~ NV + {term}", data).fit()
    assert list(result.predict(data[:2])) == approx(list(result.fittedvalues[:2]))
