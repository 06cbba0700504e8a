"""Input that can be read as it stands, but probably means something else."""

import io
import os
import re
import string
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from ridgesep import DataWarning, FirthLogit, datasets, firth_logit
from ridgesep._common.parallel import in_order
from ridgesep._design.frames.labels import warn_of_labels


def study(labels):
    """Each run of four rows has one case."""
    rows = np.arange(len(labels))
    x = np.random.default_rng(0).normal(size=len(rows))
    return pd.DataFrame({"y": 1 * (rows % 4 == 0), "x": x, "g": labels})


def said(function, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args, **options)
    return " ".join(str(w.message) for w in caught if w.category is DataWarning)


def of_labels(labels):
    return said(warn_of_labels, pd.Series(labels), "groups=", "g", "cluster")


def by_formula(option):
    return lambda frame: firth_logit("y ~ x", frame, **{option: "g"})


def by_arrays(option):
    return lambda frame: FirthLogit(frame.y, frame[["x"]], **{option: frame.g})


READERS = {
    "groups": by_formula("groups"),
    "matched": by_formula("matched"),
    "groups of arrays": by_arrays("groups"),
    "matched arrays": by_arrays("matched"),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("form", "other"),
    [
        ("Ward {}", "ward 1"),
        ("Ward {}", "Ward\xa01"),
        ("Ward {}", "Ward  1"),
        ("Ward {}", "Ward 1\nmoved in May"),
        ("{}", "001"),
        ("{}", "1.0"),
        ("S{}", "S01"),
        ("A-{}", "A\u20131"),
    ],
)
def test_two_spellings_of_a_label_are_named(reader, form, other):
    labels = [form.format(1 + row // 4) for row in range(48)]
    assert not said(READERS[reader], study(labels))
    labels[1] = other  # A control, whose set of one is left out of a matched fit.
    assert f"{labels[0]!r}, {other!r}" in said(READERS[reader], study(labels))


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("marker", ["?", ".", "unknown", "Not recorded", "None", "999", 999, -9])
def test_a_marker_for_a_missing_label_is_named(reader, marker):
    labels = [type(marker)(1 + row // 4) for row in range(48)]
    labels[:6] = [marker] * 6
    assert f"the label {marker!r} (6 rows)" in said(READERS[reader], study(labels))


def test_a_code_among_real_numbers_is_known_by_its_size():
    pairs = np.repeat(np.arange(1, 2001), 2)
    assert not of_labels(pairs)
    assert "999 (8 rows)" in of_labels(np.append(pairs, [999] * 6))
    assert "'999' (2 rows)" in of_labels(["a", "b", "c", "999", "999"])


def test_ordinary_labels_raise_no_warning():
    rng = np.random.default_rng(0)
    letters = list(string.ascii_letters + string.digits)
    ordinary = [
        [0, 1],
        [True, False],
        np.repeat(np.arange(30), 300 // np.arange(1, 31)),
        np.repeat(np.arange(1, 2001), rng.geometric(0.2, 2000)),
        np.arange(-10, 10),
        np.arange(0, 100, 10),
        pd.date_range("2020-01-01", periods=30),
        [f"{k:04x}" for k in range(5000)],
        [f"{a}{sign}{b}" for sign in ".-" for a in range(1, 13) for b in range(1, 13)],
        [a + b for a in string.ascii_uppercase for b in string.ascii_uppercase],
        ["".join(word) for word in rng.choice(letters, (5000, 4))],
        ["Miller", "Miller", "Miller", "Miller", "Muller"],
    ]
    assert [of_labels(labels) for labels in ordinary] == [""] * len(ordinary)


@pytest.mark.parametrize(
    "level", ["Don't know", "don\u2019t know", "Unknown", "9. Refused", "Not sure/refused"]
)
def test_a_level_for_no_answer_is_named(level):
    frame = study(["Yes", "No", level] * 8)
    assert f"has the level {level!r}" in said(firth_logit, "y ~ g", frame)


@pytest.mark.parametrize("level", ["none", "unknown primary", "not vaccinated", "DK"])
def test_a_real_answer_is_not_taken_for_missing(level):
    assert not said(firth_logit, "y ~ g", study(["Yes", "No", level] * 8))


@pytest.mark.parametrize("formula", ["g ~ x", "y ~ g"])
def test_blanks_beside_a_yes_may_mean_no(formula):
    with (
        pytest.warns(DataWarning, match="'g' is either 'Y' or blank.* may mean no"),
        pytest.raises(ValueError, match="single"),
    ):
        firth_logit(formula, study(["Y", "", None] * 8))


def test_a_time_and_an_event_are_no_counts():
    frame = pd.DataFrame({"t": [1.5, 2.2, 0.5, 3], "died": [1, 0, 1, 0], "x": [0, 0, 1, 1]})
    frame = frame.assign(years=[2, 3, 1, 3], alive=[2, 3, 1, 3], p=[0.2, 0.4, 0.6, 0.2], n=5)
    for left in ("t + died", "died + t"):
        assert "no counts: 't' holds fractions such as 1.5" in said(
            firth_logit, f"{left} ~ x", frame
        )
    assert "no counts" in said(FirthLogit, frame[["t", "died"]], frame[["n", "x"]])
    assert "no counts: 'years' is named" in said(firth_logit, "years + died ~ x", frame)
    assert not said(firth_logit, "died + alive ~ x", frame)
    assert not said(firth_logit, "p + I(1 - p) ~ x", frame, freq_weights="n")


@pytest.mark.parametrize("formula", ["d ~ x", "I(d > 0) ~ x", "C(d) ~ x"])
def test_a_frame_with_the_name_of_a_column_does_not_hide_the_separator(formula):
    d = pd.read_csv(io.StringIO("d;x\n0;1\n1;2\n"))
    with pytest.raises(ValueError, match="wrong separator"):
        firth_logit(formula, d)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        (", ddof=1", ["centre", "SD"]),
        (", True, True, 1", ["centre", "SD"]),
        ("", ["centre", "SD"]),
        (", center=False", ["SD"]),
        (", rescale=False", ["centre"]),
        (", center=False, rescale=False", []),
    ],
)
def test_the_printed_constants_of_standardize_give_its_column(options, names, tmp_path):
    trial = datasets.indomethacin()[:40]
    result = firth_logit(f"pancreatitis ~ standardize(age{options})", trial).fit()
    result.save(tmp_path / "saved")
    for own in (result, type(result).load(tmp_path / "saved")):
        text = " ".join(str(own.summary()).split()).partition("elsewhere")[2]
        found = dict(re.findall(r"(centre|SD)(?: \(with .*?\))? (\d+\.?\d*)", text))
        assert list(found) == names
        column = (trial.age - float(found.get("centre", 0))) / float(found.get("SD", 1))
        assert result.model.exog[:, 1] == approx(column.to_numpy())


@pytest.mark.parametrize(("given", "expected"), [(None, "1"), (2, "2")])
def test_workers_get_the_threads_that_the_caller_set(given, expected):
    joblib = pytest.importorskip("joblib")
    with joblib.parallel_config(backend="loky", inner_max_num_threads=given):
        assert list(in_order(os.getenv, [("OMP_NUM_THREADS",)], 2)) == [expected]


@pytest.mark.parametrize(("label", "words"), [("NORTH", "'north', 'NORTH'"), ("?", "'?' (8 rows)")])
def test_labels_of_folds_are_checked(label, words):
    frame = study(["north"] * 16 + ["south"] * 16 + [label] * 8)
    result = firth_logit("y ~ x", frame).fit()
    assert words in said(result.validate, folds=frame.g)


def test_counts_by_centre_are_told_to_keep_the_centres_label():
    counts = pd.DataFrame({"a": [1, 2, 3, 4], "b": 5, "x": [0, 1, 0, 1], "centre": [1, 1, 2, 2]})
    with pytest.raises(ValueError, match="one row for each subject under the centre's label"):
        firth_logit("a + b ~ x", counts, matched="centre")
