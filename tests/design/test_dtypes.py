"""Every type of column in every role, through fitting, predicting and saving.

Each gives the result of the same values as int64 or as text, or an error that names the column.
"""

import datetime as dt
import pickle
import uuid
from decimal import Decimal
from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

from ridgesep import FirthLogit, firth_logit, ridge_logit

RNG = np.random.default_rng(0)
BASE = {"y": RNG.integers(2, size=36).tolist(), "z": RNG.normal(size=36).tolist()}
CODES = RNG.permutation(np.arange(36) % 3).tolist()
# Each role has a column of its own, so that one model can hold a type in all of them.
OPTIONS = {"freq_weights": "count", "sample_weights": "share", "offset": "shift", "groups": "group"}
ROLES = {
    "outcome": BASE["y"],
    **{
        role: RNG.permutation(CODES).tolist() for role in ("covariate", "factor", *OPTIONS.values())
    },
}
NUMBERS, TRUTHS, WORDS = [1, 2, 3], [False, True, True], ["ash", "elm", "oak"]
BYTES = [word.encode() for word in WORDS]
DAYS = [dt.date(2020, 1, k) for k in NUMBERS]
MOMENTS = [dt.datetime(2020, 1, k, 12) for k in NUMBERS]
TIMES, SPANS = [dt.time(k) for k in NUMBERS], [dt.timedelta(k) for k in NUMBERS]
DECIMALS, LISTS = [Decimal(k) for k in NUMBERS], [[k, k] for k in NUMBERS]
RECORDS = [{"a": k} for k in NUMBERS]
WIDTHS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
CAPITALS = [name.title().replace("Ui", "UI") for name in WIDTHS]
ZONE = "Europe/Vienna"


def numpy(dtype, values):
    return lambda codes: np.array([values[k] for k in codes], dtype=dtype)


def pandas(dtype, values):
    return lambda codes: pd.Series(values, dtype=dtype).array.take(codes, allow_fill=True)


def arrow(kind, values):
    return lambda codes: pa.array([[*values, None][k] for k in codes], kind)


def polars(dtype, values):
    return lambda codes: pl.Series([[*values, None][k] for k in codes], dtype=dtype)


def dictionary(values, ordered=False):
    def make(codes):
        indices = pa.array([None if k < 0 else k for k in codes], pa.int8())
        return pa.DictionaryArray.from_arrays(indices, values, ordered=ordered)

    return make


def each(maker, values, *dtypes):
    kind = type(values[0]).__name__
    return {f"{maker.__name__} {dtype} of {kind}": maker(dtype, values) for dtype in dtypes}


# What a column is taken for, and the types that are.
KINDS = {
    "number": {
        **each(numpy, NUMBERS, *WIDTHS, "float16", "float32", "longdouble", ">f8", ">i4", object),
        **each(pandas, NUMBERS, *CAPITALS, "Float32", "Float64", "Sparse[float]", object),
        **each(pandas, DECIMALS, object),
        **each(pandas, [Fraction(k) for k in NUMBERS], object),
        **each(arrow, NUMBERS, *WIDTHS, "float32", "float64"),
        **each(arrow, DECIMALS, pa.decimal128(5, 2), pa.decimal256(5, 2)),
        **each(polars, NUMBERS, *(getattr(pl, name) for name in CAPITALS), pl.Int128),
        **each(polars, NUMBERS, pl.Float32, pl.Float64),
        **each(polars, DECIMALS, pl.Decimal(5, 2)),
    },
    "truth": {
        **each(numpy, TRUTHS, bool),
        **each(pandas, TRUTHS, "boolean", object, "Sparse[bool]"),
        **each(arrow, TRUTHS, "bool"),
        **each(polars, TRUTHS, pl.Boolean),
    },
    "code": {
        **each(pandas, NUMBERS, "category"),
        "arrow dictionary of int": dictionary(NUMBERS),
    },
    "label": {
        **each(numpy, WORDS, "U3", "S3", object),
        **each(pandas, WORDS, "str", "string[python]", "string[pyarrow]", "category"),
        **each(pandas, WORDS[::-1], pd.CategoricalDtype(WORDS[::-1], ordered=True)),
        **each(pandas, BYTES, object),
        **each(pandas, [uuid.UUID(int=k << 124 | 0xABC) for k in (10, 11, 12)], object),
        **each(pandas, [pd.Interval(k, k + 1) for k in NUMBERS], "interval"),
        **each(arrow, WORDS, "string", "large_string"),
        **each(arrow, BYTES, "binary", "large_binary", pa.binary(3)),
        "arrow dictionary of str": dictionary(WORDS[::-1]),
        "arrow ordered dictionary": dictionary(WORDS[::-1], ordered=True),
        **each(polars, WORDS, pl.String, pl.Categorical),
        **each(polars, WORDS[::-1], pl.Enum(WORDS[::-1])),
        **each(polars, BYTES, pl.Binary),
    },
    "time": {
        **each(numpy, DAYS, "datetime64[D]", "datetime64[s]", "datetime64[ns]", object),
        **each(numpy, SPANS, "timedelta64[s]", "timedelta64[ns]"),
        **each(pandas, MOMENTS, f"datetime64[ns, {ZONE}]", "datetime64[ns, UTC]", "period[D]"),
        **each(pandas, TIMES, object),
        **each(arrow, DAYS, "date32", "date64"),
        **each(arrow, MOMENTS, "timestamp[s]", pa.timestamp("us", ZONE)),
        **each(arrow, TIMES, "time32[s]", "time64[us]"),
        **each(arrow, SPANS, "duration[s]"),
        **each(polars, DAYS, pl.Date),
        **each(polars, MOMENTS, pl.Datetime("ms"), pl.Datetime("us", ZONE)),
        **each(polars, TIMES, pl.Time),
        **each(polars, SPANS, pl.Duration),
    },
    "unusable": {
        **each(numpy, [1j, 2j, 3j], "complex128"),
        **each(pandas, LISTS, object),
        **each(arrow, LISTS, pa.list_(pa.int8()), pa.list_(pa.int8(), 2)),
        **each(arrow, RECORDS, pa.struct([("a", pa.int8())])),
        **each(polars, LISTS, pl.List(pl.Int8), pl.Array(pl.Int8, 2)),
        **each(polars, RECORDS, pl.Struct({"a": pl.Int8})),
    },
}
TYPES = {name: (kind, make) for kind, some in KINDS.items() for name, make in some.items()}
AMOUNTS = {"count", "share", "shift"}
REFUSED = {"label": AMOUNTS, "time": {*AMOUNTS, "covariate"}, "unusable": set(ROLES)}


def tables(column=None, **columns):
    """The columns in their own library's table, and Arrow columns also in a pandas frame."""
    columns = columns or {"value": column}
    size = len(next(iter(columns.values())))
    columns |= {name: [*values, 0][:size] for name, values in BASE.items()}
    if any(isinstance(c, pl.Series) for c in columns.values()):
        return [pl.DataFrame(columns)]
    backed = {
        n: pd.arrays.ArrowExtensionArray(c) for n, c in columns.items() if isinstance(c, pa.Array)
    }
    frame = pd.DataFrame(columns | backed)
    return [pa.table(columns), frame] if backed else [frame]


def in_roles(make, roles, gap=()):
    """Tables with this type in some roles, and plain whole numbers in the others."""
    plain = numpy("int64", NUMBERS)
    return tables(
        **{
            role: (make if role in roles else plain)([*codes, *gap])
            for role, codes in ROLES.items()
        }
    )


def model(table, event=2):
    return firth_logit("outcome ~ C(factor) + covariate + z", table, event=event, **OPTIONS)


def analyse(table, event=2):
    """The estimates, and the saved result's estimates, standard errors and predictions."""
    result = model(table, event).fit()
    loaded = pickle.loads(pickle.dumps(result))
    return [*result.params, *loaded.params, *loaded.bse, *np.asarray(loaded.predict(table))[:36]]


@cache
def plainly(kind):
    if kind == "truth":
        return analyse(in_roles(numpy("int64", TRUTHS), ROLES)[0], 1)
    labels = {"covariate"} if kind in ("label", "code") else set()
    return analyse(in_roles(numpy(object, WORDS), labels)[0])


def second_value(make):
    """The value for code 1, as its library shows it to a user."""
    column = make([1])
    return column[0].as_py() if isinstance(column, pa.Array) else pd.Series(list(column))[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:There are only . clusters")
@pytest.mark.parametrize("name", TYPES)
def test_each_type_in_each_role(name):
    kind, make = TYPES[name]
    refused = REFUSED.get(kind, set())
    gap = [] if name.startswith(("numpy", "pandas Sparse[bool]", "pandas str of")) else [-1]
    for table in in_roles(make, ROLES.keys() - refused, gap) if kind != "unusable" else ():
        assert analyse(table, second_value(make)) == approx(plainly(kind))
    for role in sorted(refused):
        with pytest.raises(ValueError, match=f"'{role}'"):
            model(in_roles(make, {role}, gap)[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", TYPES)
def test_each_type_unused_and_as_the_index(name):
    kind, make = TYPES[name]
    expected = list(plain_fit().fittedvalues)
    no_index = kind == "unusable" or any(
        word in name for word in ("float16", "longdouble", ">f", ">i")
    )
    for table in tables(make(CODES)):
        if no_index or not isinstance(table, pd.DataFrame):
            assert list(plain_fit().predict(table)) == approx(expected)
            assert firth_logit("y ~ z", table).exog[:, 1].tolist() == BASE["z"]
            continue
        table = table.set_index("value", drop=False)
        if "Fraction" in name:
            with pytest.raises(ValueError, match=r"Fraction.*cannot be saved"):
                pickle.dumps(firth_logit("y ~ z", table).fit())
            continue
        result = pickle.loads(pickle.dumps(firth_logit("y ~ z", table).fit()))
        for risks in (result.fittedvalues, result.predict(table)):
            assert (list(risks.index), list(risks)) == (list(table.index), approx(expected))


@cache
def plain_fit():
    return firth_logit("y ~ z", BASE).fit()


def test_unused_columns_are_not_read(monkeypatch):
    class Untouchable:
        def __getattr__(self, name):
            pytest.fail(f"An unused column was asked for its {name}.")

    expected = list(plain_fit().fittedvalues)
    for table in ({**BASE, "notes": Untouchable()}, {**BASE, "short": [1, 2]}):
        assert list(firth_logit("y ~ z", table).fit().predict(table)) == approx(expected)
    monkeypatch.setattr(pl.Series, "to_list", lambda _: pytest.fail("An unused column was read."))
    table = pl.DataFrame({**BASE, "extra": RECORDS * 12})
    assert list(firth_logit("y ~ z", table).fit().predict(table)) == approx(expected)


def test_parquet_categories_keep_their_order_and_the_index(tmp_path):
    frame = pd.DataFrame({**BASE, "g": pd.Categorical.from_codes(CODES, ["low", "mid", "high"])})
    frame = frame.set_axis([f"p{k}" for k in range(36)])
    frame.to_parquet(tmp_path / "d.parquet", row_group_size=10)
    expected = firth_logit("y ~ .", frame).fit()
    backed = pd.read_parquet(tmp_path / "d.parquet", dtype_backend="pyarrow")
    for table in (backed, pa.Table.from_pandas(frame)):
        result = firth_logit("y ~ .", table).fit()
        assert dict(result.params) == approx(dict(expected.params))
        assert list(result.fittedvalues.index) == list(frame.index)


def test_nan_is_missing_in_arrow_too():
    values = pd.arrays.ArrowExtensionArray(pa.array([np.nan, *BASE["z"][1:]]))
    assert firth_logit("y ~ z", pd.DataFrame({**BASE, "z": values})).fit().nobs == 35


def test_long_whole_numbers_are_neither_wrapped_nor_merged():
    def params(formula, column):
        return list(ridge_logit(formula, tables(column)[0]).fit(lam=1).params)

    large = numpy("uint64", [2**62, 2**63, 3 * 2**62])(CODES)
    assert params("y ~ value", large) == approx(params("y ~ value", large * 1.0), abs=0)
    for maker, dtype in ((polars, pl.Int64), (arrow, "int64"), (pandas, "Int64")):
        close = maker(dtype, [2**60 + k for k in NUMBERS])([*CODES, -1])
        assert params("y ~ C(value)", close) == approx(params("y ~ C(value)", np.array(CODES)))
    with pytest.raises(ValueError, match=r"'value'.*too long"):
        params("y ~ C(value)", numpy("uint64", [2**63 + k for k in NUMBERS])(CODES))


@pytest.mark.parametrize("return_type", ["matrix", "dataframe"])
@pytest.mark.parametrize("left", ["y", "I(y == 1)", "C(y)", "C(1.0 * y)", "word", "backwards"])
def test_matrices_from_patsy_give_the_formulas_result(left, return_type):
    word = np.where(BASE["y"], "yes", "no")
    frame = pd.DataFrame({**BASE, "word": word, "backwards": pd.Categorical(word, ["yes", "no"])})
    result = FirthLogit(*patsy.dmatrices(f"{left} ~ z", frame, return_type=return_type)).fit()
    assert dict(result.params) == approx(dict(plain_fit().params))


def test_other_indicators_and_cross_tables_do_not_flip_the_signs():
    frame = pd.DataFrame({**BASE, "state": np.where(BASE["y"], "dead", "alive")})
    endog, exog = patsy.dmatrices("state ~ z", frame)
    with pytest.raises(ValueError, match=r"'state' has the levels 'alive', 'dead'.*event="):
        FirthLogit(endog, exog)
    assert list(FirthLogit(endog, exog, event="dead").fit().params) == approx(
        list(plain_fit().params)
    )
    words = frame.y.map({0: "No", 1: "Yes"})
    for endog in (
        pd.get_dummies(frame.y),
        pd.get_dummies(frame.y == 1, dtype=float),
        pd.get_dummies(words, prefix="y"),
        pd.crosstab(frame.index, frame.y),
    ):
        with pytest.raises(ValueError, match="read as events and then non-events"):
            FirthLogit(endog, exog)
    counts = pd.DataFrame(np.column_stack([frame.y, 1 - frame.y]))
    assert list(FirthLogit(counts, exog).fit().params) == approx(list(plain_fit().params))
