"""Frames and formulas as users have them."""

import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import FULL, C, fit, numbers
from pytest import approx

from ridgesep import DataWarning, FirthLogit, RidgeLogit, datasets, firth_logit, ridge_logit

DATA = datasets.endometrial()
CLEAN = numbers(fit("FC", FULL, DATA))
GAPS = [3, 40]


def firth(frame, formula=FULL, **options):
    return firth_logit(formula, frame, **options).fit()


def with_value(column, value, rows=GAPS):
    values = DATA[column].astype(object)
    values[rows] = value
    return DATA.assign(**{column: values})


@pytest.mark.parametrize(
    "labels", [(False, True), ("no", "yes"), ("FALSE", " True"), ("Control ", "CASE"), ("0", "1")]
)
def test_outcomes_that_need_no_event(labels):
    result = firth(DATA.assign(HG=DATA.HG.map(dict(enumerate(labels)))))
    assert numbers(result) == approx(CLEAN)
    assert f"HG = {str(labels[1]).strip()} (vs" in str(result.summary())


def test_one_outcome_in_several_letter_cases():
    spelled = np.where(DATA.HG, np.resize(["yes", "Yes", "YES "], 79), np.resize(["no", "No"], 79))
    assert numbers(firth(DATA.assign(HG=spelled))) == approx(CLEAN)


@pytest.mark.parametrize("labels", [(1, 2), ("low", "high"), (2.0, 1.0)])
def test_other_outcomes_need_event(labels):
    frame = DATA.assign(HG=DATA.HG.map(dict(enumerate(labels))))
    with pytest.raises(ValueError, match=r"'HG' has the levels (1, 2|'high', 'low').*event="):
        firth(frame)
    assert numbers(firth(frame, event=labels[1])) == approx(CLEAN)


@pytest.mark.parametrize(
    "dtypes",
    [
        {"HG": "Int64", "NV": "boolean", "PI": "Int64", "EH": "Float64"},
        {"HG": "boolean", "NV": "category", "PI": "UInt8", "EH": object},
        {"HG": "bool[pyarrow]", "NV": "int8[pyarrow]", "EH": "double[pyarrow]"},
        {"HG": "category", "NV": object, "PI": object},
    ],
    ids=str,
)
def test_dtypes_with_missing_values(dtypes):
    result = firth(DATA.astype(dtypes).reindex(range(81)))
    assert numbers(result) == approx(CLEAN)
    assert "2 with missing values" in str(result.summary())


@pytest.mark.parametrize(
    "dtype", [object, "string", "string[pyarrow]", "large_string[pyarrow]", "category"]
)
def test_text_dtypes(dtype):
    text = DATA[["HG", "NV"]].replace({0: "no", 1: "yes"}).reindex(range(80)).astype(dtype)
    frame = DATA.reindex(range(80), fill_value=1).assign(HG=text.HG, NV=text.NV)
    assert numbers(firth(frame)) == approx(CLEAN)


def test_other_containers():
    columns = {name: [*values, None] for name, values in DATA.to_dict("list").items()}
    columns["NV"] = [v if v is None else ("no", "yes")[v] for v in columns["NV"]]
    polars = pl.DataFrame(columns).with_columns(pl.col("HG").cast(pl.Boolean))
    decimals = DATA.assign(EH=[Decimal(str(value)) for value in DATA.EH])
    for frame in (columns, polars, polars.to_arrow(), DATA.to_records(), decimals):
        assert numbers(firth(frame)) == approx(CLEAN)
    assert firth(polars).predict(polars)[:79].mean() == approx(firth(DATA).fittedvalues.mean())


def test_a_spreadsheet():
    sheet = DATA.assign(
        HG=np.where(DATA.HG, "high ", " low"), NV=np.where(DATA.NV, "yes", "no\xa0")
    )
    frame = pd.read_csv(io.StringIO(sheet.to_csv(index=False) + ",,,\n , ,,\n"), na_values=" ")
    assert numbers(fit("B", FULL, frame, event="high")) == approx(numbers(fit("B", FULL, DATA)))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (DATA.assign(HG=1), "'HG' has the single value 1"),
        (with_value("HG", 9), "'HG' must have two levels, but has 3: 0, 1, 9"),
        (DATA.assign(HG=DATA.HG * 0.5 + 0.25 * DATA.NV), r"0\.5.*events \+ nonevents"),
        (with_value("EH", "<5"), r"'EH' is text.*'<5'.*Convert.*C\(EH\)"),
        (with_value("PI", "n/a"), r"'PI' is text.*'n/a'"),
        (with_value("PI", "mm").assign(EH=with_value("EH", None).EH), "'PI' is text.*'mm'"),
        (with_value("NV", "?"), r"'NV' is text.*'\?'"),
        (DATA.assign(EH=DATA.EH.astype(str).str.replace(".", ",")), "'EH' is text.*'1,64'"),
        (DATA.assign(EH=pd.date_range("2020", periods=79)), r"'EH' holds dates.*2020.*C\(EH\)"),
        (DATA.assign(EH=np.resize(["01/02/2024", "03/02/2024"], 79)), "'EH' holds dates"),
        (with_value("EH", -np.inf), "'EH' is -inf in 2 rows .index 3, 40"),
        (DATA.assign(PI=np.nan), "No rows are left.*'PI' is missing in 79"),
        (DATA.iloc[:0], "No rows are left"),
        (DATA.assign(PI=[f"p{k}" for k in range(79)]), "'PI' has 79 levels.*identifier"),
        (DATA.assign(PI="a"), "'PI' has the single level 'a'"),
        (DATA.assign(PI=[[1]] * 79), "'PI' holds lists"),
        (DATA.rename(columns={"EH": "eh"}), "Did you mean 'eh'"),
        (DATA.rename(columns={"EH": '"EH"'}), "stray characters"),
        (pd.concat([DATA, DATA.EH], axis=1), "several columns named 'EH'"),
        (pd.read_csv(io.StringIO(DATA.to_csv(sep=";"))), "wrong separator"),
        ("endometrial.csv", "must be a DataFrame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_frames(frame, message):
    with pytest.raises(ValueError, match=message):
        firth(frame)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("HG ~ log(PI)", {}, r"'log\(PI\)' is -inf"),
        ("HG ~ sqrt(PI - 5)", {}, "is nan"),
        ("HG ~ pd.cut(PI, [5, 20, 60])", {}, "gives no level"),
        ("HG ~ I(PI^2)", {}, r"I\(x\*\*2\)"),
        ("HG ~ I((PI > 9) + (EH > 2) + NV)", {}, "adds true/false"),
        ("HG ~ NV - offset(EH)", {}, "subtracts an offset"),
        ("HG ~ poly(PI, 2)", {}, r"x \+ I\(x\*\*2\)"),
        ("HG ~ relevel(NV, 1)", {}, "Treatment"),
        ("HG ~ PI * (1 | NV)", {}, "random effect"),
        ("HG ~ tumour size", {}, r'Q\("tumour size"\)'),
        ("HG ~ age.group", {}, r'Q\("age.group"\)'),
        ("HG ~ id", {}, "'id', which is not a column"),
        ("HG ~ spline(PI)", {}, "calls 'spline'"),
        ("HG ~ DATA.PI", {}, "uses the frame 'DATA'"),
        ("HG ~ (PI", {}, "cannot be read"),
        ("NV + PI", {}, "outcome ~"),
        ("HG ~ 0", {}, "no terms"),
        ("HG + NV + PI ~ EH", {}, "too many parts"),
        ("HG + (NV - 1) ~ EH", {}, "negative"),
        (FULL, {"event": 3}, "event=3 is not a level"),
        (FULL, {"freq_weights": "wt"}, "Did you mean 'w'"),
        (FULL, {"freq_weights": "w"}, "weight column 'w' holds negative values, such as -1"),
        (FULL, {"freq_weights": np.zeros(79)}, "79 have weight or count 0"),
        (FULL, {"offset": np.full(79, -np.inf)}, "offset= is -inf"),
        (FULL, {"offset": np.ones(5)}, "79 rows"),
        (FULL, {"offset": pd.Series(np.ones(79), range(100, 179))}, "does not match"),
        (FULL, {"subset": DATA.NV.to_numpy()}, r"astype\(bool\)"),
        (FULL, {"subset": DATA.NV == 1}, "single value 1"),
        ("HG ~ gap", {"missing": "raise"}, "'gap' is missing in 13 rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_formulas_and_options(formula, options, message):
    extra = {"tumour size": 1, "age.group": 1, "w": -1, "gap": DATA.PI.where(DATA.NV == 0)}
    with pytest.raises(ValueError, match=message):
        firth(DATA.assign(**extra), formula, **options)


@pytest.mark.parametrize(
    ("habit", "ours", "options"),
    [
        ("HG ~ .", FULL, {}),
        ("HG ~ . - PI", "HG ~ NV + EH", {}),
        ("HG ~ . + offset(EH)", "HG ~ NV + PI", {"offset": "EH"}),
        ("HG ~ NV + offset(log(EH))", "HG ~ NV", {"offset": np.log(DATA.EH)}),
        ("cbind(HG, 1 - HG) ~ NV + PI + EH", FULL, {}),
        ("factor(HG) ~ as.factor(NV) + `PI` + EH", FULL, {}),
    ],
)
def test_r_habits(habit, ours, options):
    result, expected = firth(DATA, habit), firth(DATA, ours, **options)
    assert numbers(result) == approx(numbers(expected))
    assert list(result.predict(DATA)) == approx(list(expected.fittedvalues))


def test_numbers_may_be_declared_levels():
    frame = DATA.assign(NV=DATA.NV.astype(str))
    assert numbers(firth(frame, "HG ~ C(NV) + PI + EH")) == approx(CLEAN)
    assert numbers(firth(frame.astype({"NV": "category"}))) == approx(CLEAN)


def test_narrow_integers_do_not_overflow():
    formula = "HG ~ I(PI**2)"
    assert numbers(firth(DATA.astype({"PI": "int8"}), formula)) == approx(
        numbers(firth(DATA, formula))
    )


def test_levels_are_trimmed_but_keep_their_case():
    padded = C.assign(x=C.x + np.resize(["", " "], 12))
    assert list(firth(padded, "y ~ x").params.index) == ["Intercept", "x[T.b]", "x[T.c]"]
    with pytest.warns(DataWarning, match="'AA', 'aa'") as caught:
        assert len(firth(C.replace({"a": "AA", "b": "aa"}), "y ~ x").params) == 3
    assert caught[0].filename == __file__
    with pytest.warns(DataWarning, match="means missing"):
        firth(C.replace({"a": "N/A"}), "y ~ x")


def test_both_encodings_of_an_accent_are_one_level():
    accents = C.x.where(C.x != "c", np.resize(["\u00e9", "e\u0301"], 12))
    assert numbers(firth(C.assign(x=accents), "y ~ x")) == approx(numbers(firth(C, "y ~ x")))


def test_unused_categories_are_dropped():
    frame = C.assign(x=pd.Categorical(C.x, ["z", "c", "b", "a"]))
    for result in (
        firth(frame, "y ~ x", subset=frame.x != "c"),
        firth(frame.assign(y=frame.y.where(frame.x != "c")), "y ~ x"),
        firth(frame, "y ~ C(x)", freq_weights=frame.x != "c"),
    ):
        assert list(result.params) == approx([0, np.log(1.5 / 3.5)], abs=1e-9)


@pytest.mark.parametrize(
    "index", [np.arange(79)[::-1], np.zeros(79, int), [f"r{k}" for k in range(79)]]
)
@pytest.mark.parametrize("form", ["name", "series", "array"])
def test_weights_and_offset_stay_with_their_rows(index, form):
    rng = np.random.default_rng(0)
    frame = (
        with_value("PI", None)
        .assign(w=rng.integers(0, 3, 79), z=rng.normal(size=79))
        .set_axis(index)
    )
    pick = {
        "name": lambda c: c,
        "series": lambda c: frame[c],
        "array": lambda c: frame[c].to_numpy(),
    }[form]
    formula = "HG ~ NV + center(PI)"
    result = firth(frame, formula, freq_weights=pick("w"), offset=pick("z"), subset=frame.EH < 3)
    kept = frame[frame.PI.notna() & (frame.w > 0) & (frame.EH < 3)]
    expected = firth(kept.reset_index(), formula, freq_weights="w", offset="z")
    assert numbers(result) == approx(numbers(expected))
    assert list(result.fittedvalues.index) == list(kept.index)
    summary = " ".join(str(result.summary()).split())
    said = re.search(r"Rows dropped: (.*?outside the subset)", summary)[1]
    assert sum(int(n) for n in re.findall(r"(\d+) (?:with|outside)", said)) == 79 - len(kept)


def test_a_shuffled_series_is_aligned_by_its_labels():
    shuffled = DATA.sample(frac=1, random_state=0)
    expected = numbers(firth(DATA, "HG ~ NV", offset="EH"))
    assert numbers(firth(DATA, "HG ~ NV", offset=shuffled.EH)) == approx(expected)
    exog = DATA[["NV"]].assign(const=1)[["const", "NV"]]
    assert numbers(FirthLogit(shuffled.HG, exog, offset=shuffled.EH).fit()) == approx(expected)


@pytest.mark.parametrize("method", ["FC", "fixed", "prior", "df", "A", "B", "D", "folds"])
def test_fractional_weights(method):
    if method in ("B", "D", "folds"):
        with pytest.raises(ValueError, match=r"whole subjects.*0\.5"):
            fit(method, FULL, DATA, freq_weights=np.full(79, 0.5))
    else:
        halves = fit(method, FULL, pd.concat([DATA] * 3), freq_weights=np.full(237, 0.5))
        assert numbers(halves) == approx(
            numbers(fit(method, FULL, DATA, freq_weights=np.full(79, 1.5)))
        )


WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(10, 14))).add_prefix("v")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frame", "named"),
    [
        (DATA.assign(k=7), "'k' is constant"),
        (DATA.assign(k=2 * DATA.PI - DATA.EH), "'PI', 'EH', 'k' are"),
        (WIDE.assign(HG=[0, 1] * 5), "'v0'.*15 columns for 10"),
    ],
    ids=["constant", "collinear", "wide"],
)
def test_dependent_columns(frame, named):
    truth = {"tuning": "T", "true_params": np.zeros(frame.shape[1])}
    for method in ("FC", "B", truth, {"lam": 0}):
        with pytest.raises(ValueError, match=named):
            fit(method, "HG ~ .", frame)
    for method in ("fixed", *"DECA"):
        result = fit(method, "HG ~ .", frame)
        assert np.isfinite(result.params).all()
        assert "cannot tell their effects apart" in " ".join(str(result.summary()).split())
        assert result.converged


def test_sizes_are_refused_before_the_matrix_is_built(monkeypatch):
    monkeypatch.setattr("patsy.design_matrix_builders", lambda *_: pytest.fail("It was built."))
    k = np.arange(100_000)
    frame = pd.DataFrame({"y": k % 2, "id": k, "a": k % 60, "b": k % 61})
    for formula, message in (("y ~ C(id)", "identifier"), ("y ~ C(a) * C(b)", "limit is 2,000")):
        with pytest.raises(ValueError, match=message):
            ridge_logit(formula, frame)
    for shape, message in (((10, 2001), "2,000"), ((10**6, 300), "entries")):
        with pytest.raises(ValueError, match=message):
            RidgeLogit(np.arange(shape[0]) % 2, np.broadcast_to(1.0, shape))


def test_the_callers_names_are_used_and_later_changes_are_not():
    def double(x):
        return 2 * x

    frame, cut, height = DATA.copy(), 0, DATA.EH.to_numpy().copy()
    model = firth_logit("HG ~ NV + double(PI - cut) + height", frame)
    frame.iloc[:, :] = 0
    height[:] = cut = cut + 100
    del frame, double
    result = model.fit()
    assert numbers(result)[:, :3] * [[1], [1], [2], [1]] == approx(CLEAN[:, :3])
    assert list(result.predict(DATA.assign(height=DATA.EH))) == approx(list(result.fittedvalues))


def test_arrays():
    exog = np.column_stack([np.ones(79), DATA[["NV", "PI", "EH"]]])
    result = FirthLogit(list(DATA.HG), exog).fit()
    assert list(result.params.index) == ["const", "x1", "x2", "x3"]
    assert numbers(result) == approx(CLEAN)
    assert numbers(FirthLogit(np.column_stack([DATA.HG, 1 - DATA.HG]), exog).fit()) == approx(CLEAN)
    masked = np.ma.masked_equal(np.vstack([exog, np.full(4, -9)]), -9)
    assert numbers(FirthLogit([*DATA.HG, 1], masked).fit()) == approx(CLEAN)
    assert numbers(RidgeLogit(DATA.HG, exog).fit()) == approx(numbers(fit("B", FULL, DATA)))
    with pytest.raises(ValueError, match=r"'EH' of exog must hold numbers.*'<5'"):
        FirthLogit(DATA.HG, with_value("EH", "<5"))
    with pytest.raises(ValueError, match="'x1' is inf"):
        FirthLogit([0, 1], [[1, 0], [1, np.inf]])
    with pytest.raises(ValueError, match="one value per row"):
        FirthLogit([0, 1], exog)
