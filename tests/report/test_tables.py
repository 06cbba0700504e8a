"""The manuscript table: its rows, its numbers, its crude models and its footnotes."""

import math
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import FULL, METHODS, REFERENCE, A, C, fit
from cases import table as cells
from pytest import approx

import ridgesep
from ridgesep import (
    DataWarning,
    FirthLogit,
    RidgeLogit,
    TuningWarning,
    datasets,
    firth_logit,
    load,
    pool,
)
from ridgesep._models.saving import restore
from ridgesep._report.words.numbers import journal_interval, journal_pvalue
from ridgesep._storage.migration import upgrade

TRIAL = datasets.indomethacin()
NUMBERS = ["estimate", "lower", "upper", "pvalue"]
SPARE = datasets.endometrial().iloc[::2]


def rows(table, variable, model="Adjusted"):
    frame = table.frame
    return frame[(frame.variable == variable) & (frame.model == model)]


def same(ours, theirs):
    expected = approx(theirs[NUMBERS].to_numpy(), rel=1e-6, nan_ok=True)
    return len(ours) > 0 and ours[NUMBERS].to_numpy() == expected


def lines(table):
    """The printed lines, with | between the cells."""
    return [re.sub(r"\s{2,}", "|", line.strip()) for line in str(table).splitlines()]


def prose(table):
    return " ".join(str(table).split())


def test_a_two_by_two_table_in_closed_form():
    """Firth's estimate adds a half to each cell."""
    table = fit("FC", "y ~ x", A).table()
    columns = ["model", "variable", "level", "events", "n", *NUMBERS]
    assert list(table.frame.columns) == columns
    assert table.frame[["level", "events", "n"]].to_numpy().tolist() == [[0, 3, 15], [1, 5, 5]]
    assert list(table.frame.estimate) == approx([1, (5.5 / 0.5) / (3.5 / 12.5)])
    assert lines(table)[1] == "Variable|Events/n|OR (95% CI)|p"
    assert lines(table)[3:5] == ["x|0.002", "0|3/15|Reference"]
    assert lines(table)[5].startswith("1|5/5 ‡|39.3 (")
    assert "‡ Only events: the estimate and the upper limit rest on the penalty." in prose(table)
    difference = fit("FC", "y ~ x", A).table(measure="rd", digits=3)
    assert "1|5/5 ‡|0.698 (0.284 to 0.904)" in lines(difference)
    assert "case-control" not in prose(difference)
    # The ML estimate of a difference exists, even with a risk of 1.
    assert "‡ Only events: the penalty keeps the estimated risk below 1." in difference.notes


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["or", "rr", "rd"])
def test_the_trial_against_effects_and_plain_counts(measure):
    frame = TRIAL.assign(age=TRIAL.age.mask(TRIAL.index < 40))
    terms = {"treatment": "C(treatment, Treatment('placebo'))", "site": "site", "age": "age"}
    result = fit("FC", "pancreatitis ~ " + " + ".join(terms.values()), frame)
    table = result.table(crude=True, measure=measure, per={"age": 10}, alpha=0.1)
    used = frame.dropna()
    assert list(table.frame.model) == ["Crude"] * 7 + ["Adjusted"] * 7
    assert list(rows(table, "treatment").level) == ["placebo", "indomethacin"]
    for name, term in terms.items():
        for model, source in (
            ("Adjusted", result),
            ("Crude", fit("FC", f"pancreatitis ~ {term}", used)),
        ):
            ours = rows(table, name, model).sort_values("level")
            per = 10 if name == "age" else None
            assert same(ours, source.effects(name, measure=measure, per=per, alpha=0.1))
            if not per:
                counts = (used.pancreatitis == "yes").groupby(used[name]).agg(["sum", "size"])
                assert ours[["events", "n"]].to_numpy().tolist() == counts.to_numpy().tolist()
    assert list(table.tests.pvalue) == approx(list(result.anova(by="variable").pvalue))
    assert "90% CI" in str(table)
    assert "Excluded: 40 subjects with missing values (age, 40)." in prose(table)
    assert not re.search(r"Intercept|C\(|\[T\.|Treatment\(", str(table))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        *(METHODS[name] for name in ("FLIC", "FLAC", "fixed", "prior")),
        {"n_boot": 30, "rng": 5, "bias": "first-order", "standardize": "unit", "estimate": "mode"},
        {"tuning": "C", "folds": 4, "rng": 3, "grid": [0.1, 1, 2, 5], "ties": "smallest"},
        {"tuning": "A", "edf": "trace", "grid": np.geomspace(0.05, 9, 20)},
        {"tuning": "D", "validation": SPARE, "grid": [0.1, 1, 5]},
        {"df": 0.8},
        {"log_f": 3},
        {"prior_or": (1, 16), "prior_family": "log-F"},
    ],
    ids=lambda options: "-".join(options),
)
def test_crude_is_the_same_fit_of_one_variable(data, options):
    frame = data.assign(
        EH=data.EH.mask(data.index % 9 == 0), shift=data.PI / 50, w=1 + data.index % 2
    )
    if "validation" in options:
        options = options | {"validation": SPARE.assign(shift=0.3, w=1)}
    extras = {"offset": "shift", "freq_weights": "w"}
    result = fit(options, "HG ~ NV + EH", frame, **extras)
    expected = fit(options, "HG ~ NV", frame.dropna(), **extras).effects("NV")
    table = result.table(crude=True, variables="NV")
    assert same(rows(table, "NV", "Crude"), expected)
    assert list(rows(table, "NV").n) == list(frame.dropna().groupby("NV").w.sum())
    loaded = pickle.loads(pickle.dumps(result))
    if "validation" in options:
        with pytest.raises(ValueError, match="saved without its validation data"):
            loaded.table(crude=True)
        return
    assert str(loaded.table(crude=True, variables="NV")) == str(table)
    # Files of format 1 do not hold the options.
    state = result._state()
    method = state["fit"].pop("method")
    rule = {"rule": method["name"], "standardize": method["standardize"]}
    state["fit"] |= rule if result.tuning else method["options"]
    loaded = restore(upgrade({"method": state.pop("penalty"), **state}, 1))
    if "bias" in options:
        with pytest.raises(ValueError, match="saved without its options"):
            loaded.table(crude=True)
    else:
        assert same(rows(loaded.table(crude=True, variables="NV"), "NV", "Crude"), expected)


def test_a_file_of_format_1(data):
    table = load(REFERENCE / "saved_format1.pickle").results["B"].table(crude=True, variables="EH")
    assert same(rows(table, "EH", "Crude"), fit("B", "HG ~ EH", data).effects("EH"))


@pytest.mark.parametrize(
    ("options", "alone"),
    [
        (
            {"prior_or": {"NV": (1, 16), "EH": (1 / 4, 4)}},
            {"NV": {"prior_or": (1, 16)}, "EH": {"prior_or": (1 / 4, 4)}, "PI": {"lam": 0}},
        ),
        ({"lam": 2, "unpenalized": "PI"}, {"NV": {"lam": 2}, "PI": {"lam": 0}}),
        (
            {"n_boot": 20, "focus": "NV"},
            {"NV": {"n_boot": 20, "focus": "NV"}, "EH": {"n_boot": 20}},
        ),
        ({"df": 2}, {"EH": {"lam": 0}}),
    ],
)
def test_crude_options_stay_with_their_variable(data, options, alone):
    table = fit(options, FULL, data).table(crude=True, variables=list(alone))
    for name, own in alone.items():
        assert same(rows(table, name, "Crude"), fit(own, f"HG ~ {name}", data).effects(name))
    noun = "prior" if options.keys() & {"prior_or", "log_f"} else "penalty"
    assert (f"leaves no {noun} in the crude" in prose(table)) == ({"lam": 0} in alone.values())


def test_crude_refuses_true_coefficients(data):
    result = fit({"tuning": "T", "true_params": [3, 2, 0, -2]}, FULL, data)
    assert len(result.table().frame) == 4
    with pytest.raises(ValueError, match='no meaning for tuning="T"'):
        result.table(crude=True)


def test_crude_models_of_arrays_have_an_intercept(data):
    x = data[["NV", "EH"]]
    expected = fit("FC", "HG ~ EH", data).effects("EH")
    for exog in (x, x.assign(one=1.0)):
        assert same(
            rows(FirthLogit(data.HG, exog).fit().table(crude=True), "EH", "Crude"), expected
        )
    assert same(
        rows(fit("FC", "HG ~ 0 + C(NV) + EH", data).table(crude=True), "EH", "Crude"), expected
    )
    options, exog = {"tuning": "D", "grid": [0.1, 1, 3, 9]}, x.assign(one=1.0)
    held = data.HG[:25], exog[:25]
    expected = fit(options | {"validation": data[:25]}, "HG ~ EH", data).effects("EH")
    model = RidgeLogit(data.HG, exog)
    with warnings.catch_warnings(action="ignore", category=TuningWarning):
        result = model.fit(**options, validation=held)
    assert same(rows(result.table(crude=True), "EH", "Crude"), expected)


def test_pooled_results():
    imputed = pd.read_csv(REFERENCE / "endometrial_imputed.csv")
    frames = [own.assign(thick=own.EH > 1.8) for _, own in imputed.groupby("imputation")]
    pooled = pool(fit("FC", "HG ~ NV + thick", frame) for frame in frames)
    table = pickle.loads(pickle.dumps(pooled)).table(crude=True)
    assert same(rows(table, "thick"), pooled.effects("thick"))
    crude = pool(fit("FC", "HG ~ thick", frame) for frame in frames)
    assert same(rows(table, "thick", "Crude"), crude.effects("thick"))
    assert list(rows(table, "thick").events) == approx(
        list(pd.concat(frames).groupby("thick").HG.sum() / 5)
    )
    assert "means over 5 imputed data sets" in prose(table)
    assert "CLIP" in prose(table)
    unpenalized = pool(fit({"df": 1.5}, "HG ~ NV + EH", f) for f in frames[:2]).table(crude=True)
    assert lines(unpenalized)[5].startswith("1|13/13 ‡|NE|")
    assert "so none is pooled" in prose(unpenalized)


def test_clusters_and_sampling_weights(data):
    frame = data.assign(g=data.index**3 % 11 % 10, w=np.where(data.PI > 16, 3, 1))
    design = {"groups": "g", "sample_weights": "w"}
    table = fit("FC", FULL, frame, **design).table(crude=True)
    assert same(rows(table, "EH", "Crude"), fit("FC", "HG ~ EH", frame, **design).effects("EH"))
    assert list(rows(table, "NV").n) == [66, 13]
    assert "10 clusters" in prose(table)
    assert "Counts are unweighted" in prose(table)
    lone = fit("FC", "HG ~ EH + first", frame.assign(first=frame.g == 0), groups="g")
    with pytest.warns(DataWarning, match="one cluster alone"):
        table = lone.table()
    assert re.fullmatch(r"True\|\d/15\|[\d.]+ ¶", lines(table)[6])
    assert "¶ No interval: one cluster alone identifies this effect." in prose(table)


def test_an_interaction_is_shown_within_each_subgroup():
    result = fit("FC", "pancreatitis ~ treatment * site + risk", TRIAL)
    at = {"treatment": ["placebo", "indomethacin"]}
    table = result.table(measure="rd", variables="treatment", at=at, labels={"site": "Centre"})
    michigan = table.frame.query("subgroup == 'site=Michigan'")
    assert michigan[["events", "n"]].to_numpy().tolist() == [[25, 87], [11, 77]]
    assert list(michigan[NUMBERS].iloc[1]) == approx(
        [-0.140965, -0.260597, -0.018907, 0.024011], abs=1e-4
    )
    start = lines(table).index("Centre: Michigan")
    p = result.anova(by="variable").pvalue["treatment: interaction"]
    assert lines(table)[start + 1 : start + 4] == [
        "placebo|25/87|Reference",
        "indomethacin|11/77|−0.14 (−0.26 to −0.02)",
        f"Interaction with Centre|{p:.2f}",
    ]
    assert "Adjusted for Centre and risk." in prose(table)


def test_a_number_that_modifies_is_set_to_values():
    result = fit("FC", "pancreatitis ~ treatment * age", TRIAL)
    table = result.table(crude=True, at={"age": [60, 30]}, per={"age": (10, "years")})
    assert same(rows(table, "treatment"), result.effects("treatment", by={"age": [30, 60]}))
    assert same(rows(table, "age"), result.effects("age", per=10, by="treatment"))
    assert same(
        rows(table, "age", "Crude"), fit("FC", "pancreatitis ~ age", TRIAL).effects("age", per=10)
    )
    assert "age = 30 years" in lines(table)
    assert any(line.startswith("age, per 10 years|") for line in lines(table))
    # The subjects are counted once, and not at each age.
    assert rows(table, "treatment").n.isna().all()
    assert "placebo|52/307" in lines(result.table())


@pytest.mark.parametrize("term", ["bs(age, df=4)", "age + I(age**2)", "np.log(age)"])
def test_a_curve_is_shown_at_values(term):
    result = fit("FC", f"pancreatitis ~ {term} + risk", TRIAL)
    table = result.table(crude=True, variables="age", at={"age": [50, 70, 30]})
    asked = {"at": [30, 50, 70], "ref": 50}
    assert same(rows(table, "age"), result.effects("age", **asked))
    alone = fit("FC", f"pancreatitis ~ {term}", TRIAL)
    assert same(rows(table, "age", "Crude"), alone.effects("age", **asked))
    default = result.table(variables="age")
    assert list(default.frame.level) == list(
        TRIAL.age.quantile([0.1, 0.25, 0.5, 0.75, 0.9]).round()
    )
    assert f"{TRIAL.age.median():g}|Reference" in lines(default)
    assert any(line.startswith("Nonlinearity|") for line in lines(default)) == ("log" not in term)
    with pytest.raises(ValueError, match="is a curve"):
        result.table(per={"age": 10})


def test_levels_read_well_and_keep_their_order():
    frame = TRIAL.assign(
        grade=pd.Categorical(
            TRIAL.risk.clip(1, 3).round().map({1: "low", 2: "mid", 3: "high"}),
            ["low", "mid", "high"],
            True,
        )
    )
    formula = (
        "pancreatitis ~ pd.cut(age, [0, 40, np.inf]) + C(grade, Treatment('mid')) + sex + risk"
    )
    labels = {
        "age": "Age",
        ("sex", "male"): "Men",
        "sex[T.male]x": "",
        "risk": "Risk, per 2 points",
    }
    result = firth_logit(formula, frame).fit()
    first = [line.split("|")[0] for line in lines(result.table(labels=labels, per={"risk": 2}))]
    assert first[3:14] == [
        *("Age", ">0 to 40", ">40", "grade", "low", "mid", "high", "sex", "female", "Men"),
        "Risk, per 2 points",
    ]
    split = fit("FC", "pancreatitis ~ I(age > 50)", TRIAL).table(labels=labels)
    assert [line.split("|")[0] for line in lines(split)[3:6]] == ["Age > 50", "False", "True"]
    # A label must not claim a unit that was not used.
    assert "Risk, per 2 points, per unit" in str(result.table(labels=labels))


def test_empty_levels_are_explained():
    table = fit("FC", "y ~ x", cells(("a", 2, 400), ("b", 0, 8))).table()
    assert lines(table)[5].startswith("b|0/8 †|9.42 (")
    assert "An estimate above 1 is then no evidence of a higher risk." in prose(table)
    against = fit("FC", "y ~ x", C).table(at={"x": ["c", "a"]})
    assert "reference, the estimates against it and their lower limits" in prose(against)
    assert "†" not in str(against)


def test_a_fit_without_an_estimate(data):
    table = fit("E", FULL, data).table()
    assert "1|13/13 ‡|NE (3.61–∞)" in lines(table)
    for text in ("NE, no estimate", "the penalty has vanished", "ignore the tuning", "rule E"):
        assert text in prose(table)


def test_priors_are_described_without_the_formula():
    options = {"prior_or": {"C(treatment)": (1, 4), "site": (1 / 8, 8)}}
    result = fit(options, "pancreatitis ~ C(treatment) + site + ns(age, 2)", TRIAL)
    text = prose(result.table(labels={"age": "Age"}))
    assert "1 to 4 for treatment: placebo (vs indomethacin); 1/8 to 8 for site." in text
    assert "No prior: Age." in text
    assert "holds that prior's evidence" in text
    assert "The prior alone all but decides the test of treatment: placebo" in text


def test_results_side_by_side(data):
    small, large = fit("FC", "HG ~ NV + PI", data), fit("FC", FULL, data.iloc[::-1])
    table = ridgesep.table({"Small": small, "Large": large}, crude=True)
    assert list(table.frame.model.unique()) == ["Crude", "Small", "Large"]
    assert same(rows(table, "NV", "Small"), small.effects("NV"))
    assert same(rows(table, "EH", "Large"), large.effects("EH"))
    assert "different rows" not in prose(table)
    methods = ridgesep.table([small, fit("fixed", "HG ~ NV + PI", data)], crude=True)
    assert list(methods.frame.model.unique()) == [
        "Model 1, crude",
        "Model 2, crude",
        "Model 1",
        "Model 2",
    ]
    assert "Model 2: Ridge logistic regression with λ = 0.5" in prose(methods)


@pytest.mark.parametrize("other", [slice(3, None), slice(1, None)], ids=["fewer", "as many"])
def test_different_rows_are_announced_above(data, other):
    fits = {"a": fit("FC", FULL, data[:-1]), "b": fit("FC", FULL, data[other])}
    table = ridgesep.table(fits)
    for text in (table.as_text(), table.as_html(), table.as_latex(), table.as_csv()):
        assert text.index("different rows") < text.index("Variable")
    assert str(table).count("Events/n") == 2
    assert rows(table, "NV", "b").n.sum() == len(data[other])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["NV", "eh"]}, "Did you mean 'EH'"),
        ({"variables": []}, "is empty"),
        ({"per": 10}, "for which variable"),
        ({"per": {"PI": 0}}, "other than 0"),
        ({"per": {"NV": 2}}, "is a factor"),
        ({"per": {"PI": 2}, "at": {"PI": [1, 2]}}, "both name"),
        ({"at": {"NV": [0, 2]}}, "not one of its levels"),
        ({"at": {"PI": {10, 20}}}, "order"),
        ({"labels": {"age": "Age"}}, "none of these"),
        ({"labels": ["NV"]}, "no dict"),
        ({"measure": "hr"}, "Choose from"),
        ({"digits": -1}, "whole number"),
        ({"crude": "no"}, "True or False"),
    ],
)
def test_bad_requests(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit("FC", "HG ~ C(NV) + PI + EH", data).table(**options)


def test_bad_results(data):
    with pytest.raises(ValueError, match="FirthLogit for 'a'"):
        ridgesep.table({"a": firth_logit(FULL, data)})
    with pytest.raises(ValueError, match="no variable"):
        fit("FC", "HG ~ 1", data).table()
    with pytest.warns(DataWarning, match="smaller unit"):
        assert "<10⁻³⁰⁰ (0 to <10⁻³⁰⁰)" in str(
            fit("FC", "HG ~ I(EH * 1)", data).table(per={"EH": 1e4})
        )


@pytest.mark.parametrize(
    ("values", "ratio", "texts"),
    [
        ((1.284, 0.0094, 13.62), True, "1.28 0.01 13.6"),
        ((0.05, 0.0031, 0.9984), True, "0.05 0.003 0.998"),
        ((1.52, 1.0004, 9.996), True, "1.52 1.0004 10.0"),
        ((1.0021, 1.0012, 1.0033), True, "1.002 1.001 1.003"),
        ((99.96, 2e-7, 2577.6), True, "100 2.0×10⁻⁷ 2,578"),
        ((math.nan, 0, 3.2e21), True, "NE 0 3.2×10²¹"),
        ((math.nan, 3.61, math.inf), True, "NE 3.61 ∞"),
        ((-0.001, -0.12, 0.0004), False, "0.00 −0.12 0.0004"),
    ],
)
def test_rounding(values, ratio, texts):
    assert " ".join(journal_interval(*values, ratio, 2)) == texts


def test_rounding_never_misleads():
    rng = np.random.default_rng(0)
    for logs in np.sort(rng.normal(size=(2000, 3)) * 10 ** rng.uniform(-5, 0.4, (2000, 3))):
        for ratio, (lower, estimate, upper) in (
            (True, np.exp(logs).tolist()),
            (False, logs.tolist()),
        ):
            texts = journal_interval(estimate, lower, upper, ratio, 2)
            point, low, high = (float(t.replace(",", "").replace("−", "-")) for t in texts)
            assert low < point < high
            assert low > 0 or not ratio
            assert list(np.sign([low - ratio, high - ratio])) == list(np.sign(logs[[0, 2]]))
    for p in [*(10 ** rng.uniform(-5, 0, 500)), *(0.05 + rng.normal(size=500) * 1e-4)]:
        text = journal_pvalue(p, 0.05)
        assert text in ("<0.001", ">0.99") or float(text) == approx(p, abs=0.005)
        assert np.sign(float(text.lstrip("<>")) - 0.05) == np.sign(p - 0.05)
        assert 0 < float(text.lstrip("<>")) < 1
