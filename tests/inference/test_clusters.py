"""Clusters and sampling weights."""

import json

import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, REFERENCE, arrays, fit, imputed, numbers, random_frame, table
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.special import expit
from scipy.stats import f, t

from ridgesep import (
    DataWarning,
    FirthLogit,
    SeparationWarning,
    detect_separation,
    firth_logit,
    pool,
    ridge_logit,
)

BOTH = {"groups": "g", "sample_weights": "w"}


@pytest.fixture
def data(data):
    return data.assign(w=np.where(data.PI > 16, 3, 1), g=np.arange(79) % 10)


def test_check_points(data):
    weighted = numbers(fit("FC", FULL, data, sample_weights="w"))[1]
    assert weighted == approx([3.189433, 0.623392, 9.713577, 0.010875], abs=1e-4)
    clustered = numbers(fit("FC", FULL, data, groups="g"))
    assert clustered[3] == approx([-2.604164, -5.496842, -0.627280, 0.012860], abs=1e-4)
    assert clustered[1] == approx([2.929273, 0.320434, 9.136862, 0.028392], abs=1e-4)
    mixture = fit("FC", FULL, data, groups="g")._estimate.mixture
    assert mixture.effects.stretch(mixture.basis)[[3, 1], 0, 1] == approx([6.939, 5.323], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "factor"),
    [
        ("weights", {"sample_weights": "w"}, 1),
        ("groups", {"groups": "g"}, 0.9),
        ("both", BOTH, 0.9),
    ],
)
def test_the_jackknife_is_hc3_of_r(data, name, options, factor):
    """For clusters R multiplies by (G - 1) / G."""
    mixture = fit({"lam": 0}, "HG ~ PI + EH", data, **options)._estimate.mixture
    ours = mixture.basis @ mixture.effects.jackknife @ mixture.basis.T
    assert factor * ours.ravel() == approx(
        json.loads((REFERENCE / "sandwich.json").read_text())[name]
    )


@pytest.mark.parametrize("seed", range(6))
def test_ridge_agrees_with_the_plain_recipe(seed):
    rng, frame = np.random.default_rng(seed), random_frame(seed, 60)
    x, y = arrays(frame)
    w = rng.uniform(1, 5, 60) if seed % 3 else np.ones(60)
    groups = rng.integers(0, 14, 60) if seed % 2 == 0 else None
    options = {"lam": 0.4, "standardize": "none"}
    result = fit(options, "y ~ a + b + c", frame, sample_weights=w, groups=groups)
    clustered = groups is not None
    groups, w = np.arange(60) if groups is None else groups, w / w.mean()
    penalty, df = plain.precision(x, 0.4, "none"), len(set(groups)) - 1
    top, beta = plain.ridge(x, y, penalty, w)

    def effect(contrast):
        jackknife, floor, implied = plain.design_effect(x, y, w, groups, beta, penalty, contrast)
        return max(jackknife, floor) / implied

    def critical(contrast):
        """The signed root at a 95% limit, and the p-value of a root."""
        *both, implied = plain.design_effect(x, y, w, groups, beta, penalty, contrast)
        own = plain.cluster_freedom(x, w, groups, beta, penalty, contrast) if clustered else df
        size, dfs = np.sqrt(np.array(both) / implied), [own, df]
        return (t.isf(0.025, dfs) * size).max(), lambda root: 2 * t.sf(root / size, dfs).max()

    c = np.array([0, 1, 0, -1.0])
    _, lower, upper, p = result.contrast(c).to_numpy()[0, :4]
    drops = [top - plain.ridge(x, y, penalty, w, contrast=c, level=z)[0] for z in (lower, upper, 0)]
    assert [critical(c)[1](np.sqrt(2 * drop)) for drop in drops] == approx([0.05, 0.05, p])
    variance = np.diag(np.linalg.inv(plain.information(beta, x, w) + np.diag(penalty)))
    assert list(result.bse**2) == approx(variance * list(map(effect, np.eye(4))))
    assert np.linalg.eigvalsh(result.cov_params())[0] > 0

    def difference(b):
        return np.average(
            expit(x @ b + (1 - x[:, 1]) * b[1]) - expit(x @ b - x[:, 1] * b[1]), weights=w
        )

    def objective(b):
        value = plain.loglike(b, x, y, w) - penalty @ b**2 / 2
        return value, x.T @ (w * (y - expit(x @ b))) - penalty * b

    gradient = (
        np.array([difference(beta + h) - difference(beta - h) for h in 1e-5 * np.eye(4)]) / 2e-5
    )
    found = result.effects("a", measure="rd").iloc[1]
    drop = top - plain.curved_maximum(objective, difference, found.upper, [beta])
    assert found.estimate == approx(difference(beta))
    assert np.sqrt(2 * drop) == approx(critical(gradient)[0], rel=1e-5)
    margins = result.get_margeff(dummy=True)
    spread = gradient @ np.linalg.solve(plain.information(beta, x, w) + np.diag(penalty), gradient)
    half = critical(gradient)[0] * np.sqrt(spread)
    assert margins.conf_int()[0] == approx(found.estimate + np.array([-half, half]), rel=1e-5)


def test_the_joint_test_is_free_of_the_coding_and_of_repeated_rows(data):
    data["band"] = pd.cut(data.PI, [-1, 12, 20, 50], labels=list("abc"))
    tests = [
        fit("FC", f"HG ~ EH + {term}", data, **BOTH).lr_test("band").pvalue
        for term in ("band", "C(band, Helmert)")
    ]
    assert tests[0] == approx(tests[1])
    # Five copies of a subject are one subject's evidence, with a design effect near 5.
    once = fit({"lam": 0}, "HG ~ EH + band", data).lr_test("band")
    copies = fit({"lam": 0}, "HG ~ EH + band", pd.concat([data] * 5), groups=np.tile(range(79), 5))
    assert 1 < copies.lr_test("band").pvalue / f.sf(once.statistic / 2, 2, 78) < 2


def test_the_unit_of_weights_and_the_form_of_the_rows_do_not_matter(data):
    first = numbers(fit("FC", FULL, data, **BOTH))
    for unit in (1e-200, 7, 1e200):
        other = fit(
            "FC", FULL, data[::-1], groups="c" + data.g.astype(str), sample_weights=data.w * unit
        )
        assert numbers(other) == approx(first)
    x = data[["NV", "PI", "EH"]].assign(const=1)
    result = FirthLogit(data.HG, x, groups=data.g.to_numpy(), sample_weights=list(data.w)).fit()
    assert np.roll(numbers(result), 1, axis=0) == approx(first)
    for options in (BOTH, {"sample_weights": "w"}):
        data["n"] = 1 + np.arange(79) % 3
        counts = data.assign(k=data.HG * data.n, m=(1 - data.HG) * data.n)
        long = numbers(fit("FC", FULL, data.loc[data.index.repeat(data.n)], **options))
        assert numbers(fit("FC", FULL, data, freq_weights="n", **options)) == approx(long)
        assert numbers(fit("FC", "k + m ~ NV + PI + EH", counts, **options)) == approx(long)


def test_the_summary_describes_the_design(data):
    data.loc[0, "g"], data.loc[1, "w"], data.loc[2, "w"] = np.nan, np.nan, 0
    text = " ".join(str(fit("FC", "HG ~ .", data, **BOTH).summary()).split())
    w = data.w[3:]
    for part in (
        "Clusters: 10 (g)",
        "Sample weights: 1 to 3 (w)",
        f"Effective size: {w.sum() ** 2 / (w**2).sum():.1f}",
        "30 of 76 subjects",
        "2 with missing values, 1 with a weight of 0",
        "t on at most 9 df",
        "taken as known",
    ):
        assert part in text


def test_pooling_averages_the_rescaled_profiles():
    fits = [fit("FC", FULL, frame, groups=np.arange(79) % 12) for frame in imputed()[:3]]
    upper = pool(fits).conf_int().loc["EH", 1]
    assert np.mean([result.profile("EH", [upper]).cdf[0] for result in fits]) == approx(0.975)
    with pytest.raises(ValueError, match="has the options"):
        pool([fits[0], fit("FC", FULL, imputed()[1])])


@pytest.mark.parametrize("method", ["FC", "fixed"])
def test_a_term_that_one_cluster_identifies_has_no_interval(data, method):
    result = fit(method, FULL + " + I(g == 3)", data, groups="g")
    with pytest.warns(DataWarning, match="one cluster alone"):
        frame, text = result.summary_frame(), " ".join(str(result.summary()).split())
    assert list(frame.index[frame.isna().any(axis=1)]) == ["I(g == 3)[T.True]"]
    assert list(result.bse.isna()) == list(frame.lower.isna())
    assert "one cluster alone identifies" in text
    assert result.converged
    with pytest.warns(DataWarning, match="one cluster alone"):
        assert "one cluster alone" in " ".join(str(result.get_margeff().summary()).split())
    factor = fit(method, FULL + " + C(g)", data, groups="g")
    assert np.isfinite(factor.conf_int(cols=["NV", "EH"])).all(axis=None)
    with pytest.warns(DataWarning, match="one cluster alone"):
        assert np.isnan(factor.lr_test("g").pvalue)


@pytest.mark.parametrize("method", ["FLIC", "FLAC", "B", "D", "E", "C", "A", "df"])
def test_methods_that_assume_independence_refuse(data, method):
    for options in ({"groups": "g"}, {"sample_weights": "w"}):
        with pytest.raises(ValueError, match=r"assumes independent subjects.*Firth's plain fit"):
            fit(method, FULL, data, **options)


def test_the_diagnosis_of_separation_is_unchanged(data):
    weights = np.where(data.NV, 1e-3, 1e3)
    assert str(detect_separation(FULL, data, sample_weights=weights)) == str(
        detect_separation(FULL, data)
    )


def test_bad_designs(data):
    for options, message in (
        ({"sample_weights": data.w - 2}, "negative values, such as -1"),
        ({"sample_weights": data.w.replace(3, np.inf)}, "is inf in"),
        ({"groups": ["a"] * 79}, "single cluster, 'a',"),
        ({"groups": "clinic"}, "names 'clinic', which is not a column"),
    ):
        with pytest.raises(ValueError, match=message):
            firth_logit(FULL, data, **options)
    with pytest.warns(DataWarning, match="only 4 clusters"):
        firth_logit(FULL, data, groups=data.g % 4).fit()
    with pytest.raises(ValueError, match="AIC assumes independent"):
        _ = fit("FC", FULL, data, groups="g").aic


@pytest.mark.parametrize("option", ["weights", "cluster", "cov_type"])
def test_other_software_s_keywords_explain_the_choice(data, option):
    for call in (
        lambda **o: firth_logit(FULL, data, **o),
        lambda **o: FirthLogit(data.HG, data[["NV"]], **o),
        firth_logit(FULL, data).fit,
        ridge_logit(FULL, data).fit,
    ):
        with pytest.raises(TypeError, match=r"freq_weights= if.*sample_weights= for.*groups= for"):
            call(**{option: "w"})


def test_fractional_frequency_weights_are_rounded_and_questioned(data):
    text = " ".join(str(fit("FC", FULL, data, freq_weights=data.EH / 0.7).summary()).split())
    assert "of 187.5 subjects" in text
    assert "use sample_weights=" in text


W = table((1, 40, 10), (0, 60, 90))


@pytest.mark.parametrize("weight", [10, 1000, 0.01])
def test_weights_that_depend_on_the_outcome(weight):
    w = np.where(W.y, 1, weight)
    result = fit("FC", "y ~ x", W, sample_weights=w)
    assert np.exp(numbers(result)[1, :3]) == approx([5.769776, 2.776531, 12.966497], rel=1e-5)
    # Risks are the population's: each cell's odds are Firth's, over the controls' weight.
    odds = np.array([60.5 / 90.5, 40.5 / 10.5]) / weight
    assert list(result.risks("x").estimate) == approx(odds / (1 + odds))
    assert list(result.fittedvalues) == approx(list(result.predict(W)))
    assert list(result.fittedvalues) == approx((odds / (1 + odds))[W.x])
    assert f"weights are {weight:.3g} times the events'" in " ".join(str(result.summary()).split())
    assert "case-control" not in str(result.risks("x"))


def test_other_weights_are_fitted_as_they_are():
    assert "offset" not in str(fit("FC", "y ~ x", W, sample_weights=1 + 9 * W.x).summary())


def two_of_forty(seed):
    rng, g = np.random.default_rng(seed), np.arange(400) // 10
    y = rng.logistic(size=400) < -0.8 + rng.normal(size=40)[g]
    return pd.DataFrame({"y": y * 1, "x": (g < 2) * 1, "z": g % 2, "g": g})


@pytest.mark.parametrize("seed", range(8))
def test_a_limit_on_one_degree_of_freedom_is_found_however_far_out(seed):
    """With one binary covariate Firth's objective is that of half an added event and non-event."""
    frame = two_of_forty(seed)
    result = fit("FC", "y ~ x", frame, groups="g")
    x, y, beta = (
        np.column_stack([np.ones(400), frame.x]),
        frame.y.to_numpy(),
        result.params.to_numpy(),
    )
    recipe = np.ones(400), frame.g.to_numpy(), beta, np.zeros(2), np.array([0, 1.0])
    *both, implied = plain.design_effect(x, y, *recipe)
    root = (
        t.isf(0.025, [plain.cluster_freedom(x, *recipe), 39]) * np.sqrt(both) / implied**0.5
    ).max()
    cells, outcomes = np.array([[1, 0], [1, 0], [1, 1], [1, 1]]), np.array([0, 1, 0, 1])
    counts = np.bincount(2 * frame.x + frame.y, minlength=4) + 0.5

    def value(intercept, slope):
        return plain.loglike([intercept, slope], cells, outcomes, counts)

    for limit in result.conf_int().loc["x"]:
        best = minimize_scalar(lambda a, z=limit: -value(a, z))
        assert 2 * (value(*beta) + best.fun) == approx(root**2, rel=1e-4)
    assert "'x' may rest on as few as 2 of the 40 clusters" in " ".join(
        str(result.summary()).split()
    )
    assert "as few as" not in " ".join(str(fit("FC", "y ~ z", frame, groups="g").summary()).split())
    assert result.effects("x", measure="rd").iloc[1].notna().all()


@pytest.mark.parametrize("shift", [0, 5, 50])
def test_a_term_with_no_estimate_has_no_design_effect(shift):
    i = np.arange(50)
    frame = pd.DataFrame({"t": (i >= 40) * 1, "y": ((i >= 40) | (i % 3 == 0)) * 1})
    frame["x"] = np.random.default_rng(0).normal(size=50).round(1) + shift
    with pytest.warns(SeparationWarning):
        result = fit(
            {"lam": 0},
            "y ~ t * x",
            frame,
            sample_weights=np.random.default_rng(1).choice([1, 10], 50),
        )
    with pytest.warns(DataWarning, match="no design effect"):
        assert result.effects("t", by={"x": shift}).iloc[1, -4:].isna().all()
    assert np.isfinite(result.conf_int(cols="x")).all(axis=None)
    assert result.converged
