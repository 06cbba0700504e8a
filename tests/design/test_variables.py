"""Names, labels and tests by variable."""

import matplotlib.pyplot as plt
import numpy as np
import plain
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import FULL, TRIAL, C, endometrial_arrays, fit, imputed, random_model
from pytest import approx
from scipy.stats import chi2, f

from ridgesep import datasets, pool

DATA = datasets.indomethacin()


def test_a_main_effect_beside_its_interaction_gets_a_note():
    assert 'by="variable"' in str(fit("FC", TRIAL, DATA).anova())
    assert 'by="variable"' not in str(fit("FC", "y ~ x", C).anova())


def test_tests_by_variable_do_not_depend_on_the_coding():
    first = fit("FC", TRIAL, DATA).anova(by="variable")
    names = ["treatment", "treatment: interaction", "site", "site: interaction", "risk"]
    assert dict(first.df) == dict(zip(names, [4, 3, 6, 3, 1], strict=True))
    for terms in ("treatment * C(site, Sum)", "0 + treatment:site", "site / treatment"):
        other = fit("FC", f"pancreatitis ~ {terms} + risk", DATA).anova(by="variable")
        assert other.loc[names].to_numpy() == approx(first.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("curve", ["bs(u, df=3)", "(u + I(u**2))", "ns(u, 3)"])
def test_without_a_penalty_they_compare_nested_models(curve):
    frame = random_model(0, 400)[0]
    table = fit({"lam": 0}, f"y ~ g * {curve} + I(a * v) + a + v", frame).anova(by="variable")

    def logit(terms):
        from ridgesep._design.formulas.splines import ns  # noqa: F401

        return smf.glm(f"y ~ a + v + {terms}", frame, family=sm.families.Binomial()).fit()

    full = logit(f"g * {curve} + a:v")
    for name, terms in (
        ("u", "g + a:v"),
        ("u: interaction", f"g + {curve} + a:v"),
        ("u: nonlinear", "g * u + a:v"),
        ("g", f"{curve} + a:v"),
        ("v: interaction", f"g * {curve}"),
    ):
        smaller = logit(terms)
        expected = [2 * (full.llf - smaller.llf), full.df_model - smaller.df_model]
        assert list(table.loc[name])[:2] == approx(expected, abs=1e-5)
    assert "v: nonlinear" not in table.index


def test_the_overall_test(data):
    ours, logit = fit({"lam": 0}, "HG ~ PI + EH", data), smf.logit("HG ~ PI + EH", data).fit(disp=0)
    for name in ("llr", "llr_pvalue", "llnull", "prsquared"):
        assert getattr(ours, name) == approx(getattr(logit, name))
    firth, (x, y) = fit("FC", FULL, data), endometrial_arrays()
    # With the slopes at zero, Firth's penalty adds p / 2 events and as many non-events.
    null = plain.firth_objective(np.array([np.log(32 / 51), 0, 0, 0]), x, y)[0]
    assert [firth.llnull, firth.llr] == approx([null, 2 * (firth.llf - null)])
    assert f"all slopes: {firth.llr:.2f} on 3 df" in str(firth.summary())
    assert fit("FC", "y ~ 0 + x", C).llr_pvalue == approx(fit("FC", "y ~ x", C).llr_pvalue)
    assert "all slopes" not in str(fit("FC", "HG ~ 1", data).summary())


def test_pooled_tests_follow_the_d2_rule():
    fits = [fit("FC", FULL, frame) for frame in imputed()]
    pooled, each = pool(fits), np.array([r.lr_test(["PI", "EH"]).statistic for r in fits])
    r = 1.2 * np.var(np.sqrt(each), ddof=1)
    expected = f.sf((each.mean() / 2 - 1.5 * r) / (1 + r), 2, 2 ** (-3 / 5) * 4 * (1 + 1 / r) ** 2)
    test = pooled.lr_test(["PI", "EH"])
    assert [test.pvalue, chi2.sf(test.statistic, 2)] == approx([expected] * 2)
    assert list(pooled.anova(by="variable").pvalue) == approx(list(pooled.pvalues[1:]))
    assert "D2" in str(test)


def test_terms_are_found_as_they_were_typed(data):
    result = fit("FC", "HG ~ I(PI**2) + bs(EH, df=3) + NV:PI", data)
    assert result.lr_test("I(PI**2)").terms == ("I(PI ** 2)",)
    assert result.lr_test("EH").df == result.lr_test("bs(EH,df=3)").df == 3
    with pytest.raises(ValueError, match="'age', which is not in the model"):
        result.lr_test("age")


def test_one_scheme_of_labels_serves_tables_and_plots():
    result = fit({"lam": 1}, "pancreatitis ~ C(site, Treatment('Indiana')) + sex * age", DATA)
    labels = {name: name.capitalize() for name in DATA.columns} | {"site": "Centre"}
    ticks = [t.get_text() for t in result.plot_forest(labels=labels).axes[0].get_yticklabels()]
    plt.close("all")
    assert ticks[2:] == [
        "Centre: Michigan (vs Indiana)",
        "Sex: male (vs female)",
        "Age",
        "Sex: male × Age",
    ]
    summary = str(result.summary(labels=labels))
    assert all(f"\n{tick}" in summary for tick in ticks)
    assert "sex[T.male]:age" in result.params.index
    with pytest.raises(ValueError, match=r"none of these is in the model. Did you mean 'site'"):
        result.summary(labels={"stie": "Centre"})


def test_a_basis_is_not_shown_as_odds_ratios():
    result = fit({"lam": 1}, "pancreatitis ~ treatment + bs(age, df=6)", DATA)
    summary = str(result.summary())
    assert "codes for missing" not in summary
    line = next(line for line in summary.splitlines() if line.startswith("bs(age, df=6)[5]"))
    assert len(line.split("]")[1].split()) == 4
    ax = result.plot_forest().axes[0]
    plt.close("all")
    assert len(ax.get_yticklabels()) == 1
    assert "plot_effects" in ax.get_title("left")


def test_nonlinearity_is_tested_only_against_a_line_that_the_model_holds(data):
    for terms, tested in (
        ("np.log(EH)", False),
        ("NV * np.log(EH)", False),
        ("EH + log(EH)", True),
    ):
        assert (
            "EH: nonlinear" in fit("FC", f"HG ~ {terms}", data).anova("variable").index
        ) == tested


@pytest.mark.parametrize(
    "labels",
    [
        {"g": {1: "white", 2: "black"}, "HG": {1: "high"}},
        {("g", 1): "white", ("g", 2): "black", ("HG", 1): "high"},
    ],
)
def test_levels_are_labelled_everywhere(data, labels):
    result = fit("FC", "HG ~ EH + C(g)", data.assign(g=1 + np.arange(79) % 3))
    assert "g: black (vs white)" in str(result.summary(labels=labels))
    assert "  black " in str(result.table(labels=labels))
    assert "HG = high" in str(result.table(labels=labels))
    ax = result.plot_effects("g", labels=labels).axes[0]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["white", "black", "3"]
    assert "reference: white" in ax.get_ylabel()
    plt.close("all")


def test_a_table_says_where_it_shows_a_factor_otherwise_than_it_was_fitted():
    def text(table):
        return " ".join(str(table).split())

    firth, prior = (fit(m, "pancreatitis ~ site + age", DATA) for m in ("FC", {"log_f": 2}))
    table = firth.table(ref={"site": "Indiana", "age": 30})
    expected = firth.effects("site", ref="Indiana").set_index("level").estimate
    assert dict(table.frame.set_index("level").estimate[:4]) == approx(dict(expected))
    assert table.frame.set_index("level").estimate[30] == 1
    assert "The penalty on" not in text(table)
    assert "each level with Case Western" in text(prior.table(ref={"site": "Indiana"}))
    assert "site also has Kentucky and Michigan" in text(firth.table(at={"site": "Indiana"}))
    assert table.plot(notes=False).get_figheight() < table.plot().get_figheight()
    plt.close("all")


def test_likely_slips_get_a_hint(data):
    data["race"] = 1 + np.arange(79) % 3
    assert "write C(race)" in " ".join(str(fit("FC", FULL + " + race", data).summary()).split())
    assert "write C(" not in str(fit("FC", FULL + " + C(race)", data).summary())
    assert len(fit({"log_f": 2}, "HG ~ C(race)", data).posterior("race")) == 2
    with pytest.raises(ValueError, match="'race' has the levels 1, 2, 3"):
        fit("FC", "HG ~ C(race, Treatment('2'))", data)
    with pytest.raises(TypeError, match="Use ridge_logit"):
        fit({"correction": None, "log_f": 2}, FULL, data)


def test_no_contrast_is_overlooked():
    frame = random_model(1, 200)[0].assign(dose=np.arange(200) % 100, rare=0)
    frame.loc[[3, 50, 77, 120, 121, 180], "rare"] = [1, 2, 3, 1, 2, 3]
    for terms, name, columns in (
        ("a * (u + rare)", "a: interaction", ["a:u", "a:rare"]),
        ("dose + I(dose == 51)", "dose: nonlinear", ["I(dose == 51)"]),
        ("a * I(20200101 + dose)", "a: interaction", ["a:I(20200101 + dose)"]),
        ("a * g + I(u - u.mean())", "g: interaction", ["a:g"]),
    ):
        result = fit("FC", f"y ~ {terms}", frame)
        test = result.lr_test(columns)
        expected = [test.statistic, test.df, test.pvalue]
        assert list(result.anova("variable").loc[name]) == approx(expected, abs=1e-5)
