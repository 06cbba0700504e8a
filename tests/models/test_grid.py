"""Every feature on every kind of result: it works, or refuses with the reason."""

import io
import pickle
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import METHODS, fit, random_frame
from pytest import approx

from ridgesep import firth_cox, firth_poisson, load, pool, ridge_cox, ridge_poisson

FORMULA = "y ~ a + g + c"
FRAME = random_frame(3, 60).assign(g=list("pqr") * 20, id=np.arange(60) // 4, w=[1, 2.5] * 30)
FRAME = FRAME.assign(t=1.0 + 5 * FRAME.index % 13)
DESIGNS = {
    "clustered": {"groups": "id", "sample_weights": "w"},
    "weighted": {"sample_weights": np.where(FRAME.y, 1, 30)},
    "matched": {"matched": np.arange(60) % 7},
    "random": {"random": "id"},
    "case-control": {"case_control": True},
}
SINGLE = METHODS | {
    "mode": {"estimate": "mode", "n_boot": 20},
    "B": {"n_boot": 20},
    "T": {"tuning": "T", "true_params": [0, 0, 0, 2, 1]},
    "ML": {"lam": 0},
    "log-F": {"log_f": 2},
    "mean": {"log_f": 2, "estimate": "mean"},
    "median": {"lam": 1, "estimate": "median"},
    "off-centre": {"prior_or": {"a": (1, 16), "g": (0.1, 10), "c": (0.1, 10)}},
}
KINDS = [
    *SINGLE,
    *("pooled FC", "pooled B", "pooled log-F", "clustered FC", "clustered log-F"),
    *("pooled clustered FC", "loaded B", "loaded off-centre", "loaded pooled clustered FC"),
    *("weighted FC", "pooled mean", "loaded median", "matched FC", "matched B", "matched mean"),
    *("pooled matched FC", "loaded matched log-F"),
    *("random FC", "loaded pooled random off-centre"),
    *("case-control FC", "loaded case-control mean", "pooled case-control log-F"),
    "weighted case-control FC",
    *("rates FC", "rates FLIC", "rates ML", "rates log-F", "rates mean", "rates median"),
    *("pooled rates FC", "pooled rates mean", "weighted rates FC", "clustered rates log-F"),
    *("loaded rates off-centre", "loaded pooled clustered rates FC"),
    *("hazards FC", "hazards ML", "hazards log-F", "hazards median"),
    *("loaded hazards off-centre", "loaded pooled hazards FC"),
]
# The quick tests have one kind of each family, and one that is tuned.
QUICK = {"FC", "B", "matched FC", "random FC", "rates FC", "hazards FC"}
MARKED = [kind if kind in QUICK else pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS]
TUNED = {"B", "mode", "T", "D", "E", "C", "A", "folds", "df"}


def fit_of_family(traits, method, formula, frame, options):
    """The same outcome is a yes or no, an event in the time t, or an event at that time."""
    firth = "correction" in method
    if "rates" in traits:
        model = firth_poisson if firth else ridge_poisson
        method = {name.replace("prior_or", "prior_rr"): value for name, value in method.items()}
        return model(formula, frame, exposure="t", **options).fit(**method)
    if "hazards" in traits:
        model = firth_cox if firth else ridge_cox
        method = {name.replace("prior_or", "prior_hr"): value for name, value in method.items()}
        return model(formula.replace("y", "Surv(t, y)"), frame, **options).fit(**method)
    return fit(method, formula, frame, **options)


def has_rates(result):
    return "rate_ratio" in result.summary_frame()


@cache
def result_of(kind, product=False):
    """With ``product``, g has two levels and interacts with a."""
    *traits, method = kind.split()
    frames = [FRAME.assign(c=FRAME.c + k * np.sin(FRAME.index) / 3) for k in range(2)]
    options = {name: value for trait in traits for name, value in DESIGNS.get(trait, {}).items()}
    formula = FORMULA
    if product:
        formula = FORMULA.replace("a + g", "a * g")
        frames = [frame.assign(g=list("pq") * 30) for frame in frames]
    fits = [
        fit_of_family(traits, SINGLE[method], formula, frame, options)
        for frame in frames[: 1 + ("pooled" in traits)]
    ]
    result = pool(fits) if "pooled" in traits else fits[0]
    return load(pickle.dumps(result)) if "loaded" in traits else result


def ordered(frame, columns=("lower", "estimate", "upper")):
    values = frame[list(columns)].dropna().to_numpy()
    assert len(values)
    assert (np.diff(values) > 0).all()


def summary(result):
    assert "test of all slopes" in str(result.summary())
    ordered(result.summary_frame(), ("lower", "coef", "upper"))


def ratios(result):
    own = result.summary_frame().loc["a"]
    expected = [*np.exp(own[["coef", "lower", "upper"]]), own.pvalue]
    assert list(result.effects("a").iloc[1, 2:]) == approx(expected, rel=1e-5)


def effects(result):
    """These are standardized risks or rates."""
    risks = result.rates("a") if has_rates(result) else result.risks("a")
    ordered(risks)
    from_risks = {"rd": risks.estimate[1] - risks.estimate[0]}
    if not has_rates(result):  # A rate ratio is the model's own, which `ratios` checks.
        from_risks["rr"] = risks.estimate[1] / risks.estimate[0]
    for measure, expected in from_risks.items():
        frame = result.effects("a", measure=measure)
        ordered(frame)
        # The posterior's mean or median of a ratio is only near the ratio of those of two risks.
        loose = "credible" in str(frame)
        assert frame.estimate[1] == approx(expected, rel=0.03 if loose else 1e-6)
        # Design effects differ a little between measures. Otherwise all test one hypothesis.
        if "rescaled" not in str(frame):
            assert frame.pvalue[1] == approx(result.pvalues["a"], rel=1e-2 if loose else 1e-4)


def hypotheses(result):
    by_variable = result.anova(by="variable")
    assert by_variable.to_numpy() == approx(result.anova().loc[by_variable.index].to_numpy())
    assert by_variable.pvalue["c"] == approx(result.pvalues["c"])
    assert result.llr_pvalue == approx(result.lr_test(["g", "a", "c"]).pvalue)


def plots(result):
    assert len(result.plot_effects("g").axes[0].get_xticklabels()) == 3
    assert len(result.plot_forest().axes[0].get_yticklabels()) == 4
    plt.close("all")


def table(result):
    frame = result.table().frame
    assert frame.upper.dropna().iloc[0] == approx(np.exp(result.conf_int().loc["a", 1]))
    assert frame.events.iloc[:2].sum() == FRAME.y.sum()
    if "person_time" in frame:
        assert frame.person_time.iloc[:2].sum() == FRAME.t.sum()
    if not has_rates(result):
        assert frame.n.iloc[:2].sum() == 60


def crude_table(result):
    ordered(result.table(crude=True, variables="a").frame)


def margins(result):
    difference = result.effects("a", measure="rd").estimate[1]
    frame = result.get_margeff(dummy=True).summary_frame()
    assert frame["dy/dx"]["a"] == approx(difference)
    assert (frame["Std. Err."] > 0).all()


def prediction(result):
    for method in (
        "profile",
        *["wald"] * ("credible" not in result.get_prediction(FRAME[:1]).method),
    ):
        frame = result.get_prediction(FRAME[:2], method=method).summary_frame()
        ordered(frame, ("ci_lower", "predicted", "ci_upper"))


def posterior(result):
    ordered(result.posterior("a"), ("lower", "median", "upper"))


def saving(result):
    text, file = str(result.summary()), io.BytesIO()
    result.save(file)
    assert str(load(file.getvalue()).summary()) == text


def leaving_out(result):
    found = result.leave_one_out("c")
    ordered(found, ("lower", "coef", "upper"))
    assert len(found) in (60, 15, 7)
    # The jackknife's standard error is about the profile's.
    error = found.coef.std() * np.sqrt(len(found))
    assert 0.3 < error / (np.ptp(result.conf_int().loc["c"].to_numpy()) / 4) < 3


def validation(result):
    found = result.validate(folds=3, repeats=1).frame
    if not re.search("rescaled|credible", str(result.effects("a"))):
        assert found.apparent["brier"] == approx(np.mean((FRAME.y - result.fittedvalues) ** 2))
    assert 0 < found.validated["brier"] < 0.5


def refusal(feature, kind):
    """The reason that the feature must give, if it does not serve this kind."""
    *traits, method = kind.split()
    without_risks = "case-control" in traits and "weighted" not in traits
    if feature in (effects, margins) and without_risks:
        return "case-control study has none"
    if feature in (effects, margins) and "matched" in traits:
        return "matched sets have none"
    if feature in (effects, margins) and "hazards" in traits:
        return "in Cox's model the risk depends on the time"
    if feature in (margins, prediction, validation) and "pooled" in traits:
        return "Not available: .*([uU]se|validate|logistic) "
    if feature in (margins, validation) and "rates" in traits:
        return "this model has rates"
    if feature in (prediction, validation) and "hazards" in traits:
        return "Cox's model"
    if feature in (prediction, validation) and "matched" in traits:
        return "matched sets have none"
    if feature in (margins, posterior, validation) and "random" in traits:
        return "a random intercept"
    if feature is margins and method in ("mean", "median"):
        return "delta method at the mode"
    if feature in (prediction, validation) and without_risks:
        return "case-control study has none"
    if feature is crude_table and method == "T":
        return "true"
    if feature is posterior and (
        method in {*TUNED, "FC", "FLIC", "FLAC"} or {"clustered", "weighted"} & {*traits}
    ):
        return "prior|groups="
    return None


FEATURES = [
    summary,
    ratios,
    effects,
    hypotheses,
    plots,
    table,
    crude_table,
    margins,
    prediction,
    posterior,
    saving,
    leaving_out,
    validation,
]


@pytest.mark.parametrize("kind", MARKED)
@pytest.mark.parametrize("feature", FEATURES, ids=lambda feature: feature.__name__)
def test_a_feature_works_or_says_why_not(feature, kind):
    if reason := refusal(feature, kind):
        with pytest.raises((ValueError, NotImplementedError), match=reason):
            feature(result_of(kind))
    else:
        feature(result_of(kind))


@pytest.mark.filterwarnings("ignore:The category with", "ignore::ridgesep.SeparationWarning")
@pytest.mark.parametrize("kind", MARKED)
def test_the_interaction_table(kind):
    result = result_of(kind, product=True)
    frame = result.interaction("a", "g").frame.set_index("quantity")
    ordered(frame)
    product = result.summary_frame().iloc[:, :4].filter(like=":", axis=0).to_numpy()[0]
    assert list(frame.loc["ratio", "estimate":]) == approx([*np.exp(product[:3]), product[3]])
    _, first, second, both = frame.estimate["joint"]
    reri, ap = frame.loc["reri"], frame.loc["ap"]
    # A posterior's median is only near the value at the ratios' own means or medians.
    near = 0.1 if kind.endswith(("mean", "median")) else 1e-9
    for row, expected in ((reri, both - first - second + 1), (ap, 1 - (first + second - 1) / both)):
        assert row.estimate == approx(expected, abs=near * (row.upper - row.lower))
        assert (row.lower > 0 or row.upper < 0) == (row.pvalue < 0.05)
    assert reri.pvalue == ap.pvalue

    if reason := refusal(effects, kind):
        with pytest.raises(ValueError, match=reason):
            result.interaction("a", "g", measure="rd")
    elif kind in ("FLAC", "clustered FC"):  # Standardized measures take longer.
        frame = result.interaction("a", "g", measure="rd").frame.set_index("quantity")
        ordered(frame)
        within = result.effects("a", measure="rd", by={"g": ["p", "q"]}).estimate[1::2]
        assert frame.estimate["difference"] == approx(np.diff(within)[0], abs=1e-6)
