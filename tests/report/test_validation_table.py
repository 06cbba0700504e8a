"""A validation's manuscript table, read back from each format and compared with plain code."""

import csv
import io
import pickle

import numpy as np
import plain_validation as loops
import pytest
from cases import METHODS, fit, random_frame
from pytest import approx
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, log_expit, logit
from scipy.stats import chi2, norm, t
from test_table_formats import ODD, SHOWN, Cells, docx, openpyxl, read, written

import ridgesep
from ridgesep._inference.validation import resampling

FORMULA = "y ~ a + b + c"
OLD, NEW = random_frame(2, 90, 0.5), random_frame(8, 80, 0.5)
FOLDS = np.arange(90) % 3
RESULT = fit("fixed", FORMULA, OLD)
INTERNAL, EXTERNAL = RESULT.validate(folds=FOLDS), RESULT.validate(data=NEW)
FORMATS = ["text", "html", "latex", "csv", "word", "excel"]
LABELS = ["c-statistic", "Brier score", "Calibration slope", "Calibration intercept"]
LABELS.append("Observed/expected events")


def measures(eta, y, folds=None):
    return [*loops.measures(eta, y, None, folds), np.sum(y) / np.sum(expit(eta))]


def limits(eta, y):
    c, brier, slope, intercept, ratio = measures(eta, y)
    z, risk, n = norm.ppf(0.975) * np.array([-1, 1]), expit(eta), len(y)

    def loglike(a, b):
        return log_expit((2 * y - 1) * (a + b * eta)).sum()

    def profile(height, top):
        def excess(value):
            return 2 * (height(top) - height(value)) - chi2.ppf(0.95, 1)

        return brentq(excess, top - 8, top), brentq(excess, top, top + 8)

    def on_logit(value, variance):
        return expit(logit(value) + z * np.sqrt(variance) / (value * (1 - value)))

    gradient = np.array([1 / y.mean(), -1 / risk.mean()])
    return [
        on_logit(c, loops.delong(eta, y)),
        on_logit(brier, np.var((y - risk) ** 2, ddof=1) / n),
        profile(lambda b: -minimize_scalar(lambda a: -loglike(a, b)).fun, slope),
        profile(lambda a: loglike(a, 1), intercept),
        ratio * np.exp(z * np.sqrt(gradient @ np.cov(y, risk) @ gradient / n)),
    ]


ETA = RESULT.predict(NEW, which="linear").to_numpy()
APPARENT = measures(RESULT.predict(which="linear"), OLD.y)
CROSSED = measures(
    loops.held_out(lambda part: fit("fixed", FORMULA, part), OLD, FOLDS), OLD.y, FOLDS
)
OTHERS, LIMITS = measures(ETA, NEW.y), limits(ETA, NEW.y.to_numpy(float))


def shown(value, decimals):
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def rows(form, table):
    if form == "csv":
        return list(csv.reader(io.StringIO(table.as_csv(), newline="")))
    return [[cell.replace("$-$", "−") for cell in row] for row in read(form, table)]


@pytest.mark.parametrize("form", FORMATS)
def test_every_number_in_every_format(form):
    columns = []
    for frame, values in ((OLD, APPARENT), (OLD, CROSSED), (NEW, OTHERS)):
        numbers = map(shown, values, (3, 3, 2, 2, 2))
        columns.append([str(len(frame)), str(int(frame.y.sum())), *numbers])
    for j, decimals in enumerate((3, 3, 2, 2, 2)):
        lower, upper = (shown(limit, decimals) for limit in LIMITS[j])
        columns[2][j + 2] += f" ({lower} to {upper})"
    both = ridgesep.table({"Internal": INTERNAL, "External": EXTERNAL})
    for table, own in ((both, (0, 1, 2)), (INTERNAL.table(), (0, 1)), (EXTERNAL.table(), (0, 2))):
        found = rows(form, table)
        for row in zip(["Subjects", "Events", *LABELS], *(columns[j] for j in own), strict=True):
            assert list(row) in found


@pytest.mark.parametrize("form", FORMATS)
def test_the_printout_has_observed_over_expected(form):
    row = ["Observed/expected (ideal 1)", shown(APPARENT[4], 2)]
    interval = " to ".join(shown(limit, 2) for limit in LIMITS[4])
    assert [*row, shown(OTHERS[4], 2), interval] in rows(form, EXTERNAL)
    assert [*row, shown(CROSSED[4], 2)] in rows(form, INTERNAL)
    assert list(EXTERNAL.frame.index) == ["c", "brier", "slope", "intercept"]


def test_the_unrounded_numbers():
    table = pickle.loads(pickle.dumps(ridgesep.table([INTERNAL, EXTERNAL])))
    frame = table.frame
    assert list(frame.estimate) == approx([*APPARENT, *CROSSED, *OTHERS], abs=1e-6)
    assert frame[["lower", "upper"]].to_numpy()[10:] == approx(np.array(LIMITS), abs=1e-5)
    assert list(frame.validation[::5]) == ["", "Validation 1", "Validation 2"]
    _, *stored = written(table.to_excel, openpyxl.load_workbook)["Numbers"].values
    assert [row[5] for row in stored] == approx(list(frame.estimate))


def test_observed_over_expected_in_the_bootstrap():
    design = RESULT._estimate.design
    cells = resampling.make_cells(design.data, design.group)
    each = []
    for counts in next(resampling.resamples(cells, 4, 0).rounds()).training:
        drawn = OLD.iloc[cells.first.repeat(counts)]
        refit = fit("fixed", FORMULA, drawn)
        own, original = (part.y.sum() / refit.predict(part).sum() for part in (drawn, OLD))
        each.append(APPARENT[4] - own + original)
    table = RESULT.validate("bootstrap", n_boot=4).table()
    assert table.frame.estimate.iloc[-1] == approx(np.mean(each))
    assert "Optimism-corrected" in str(table) and "4 bootstrap resamples" in table.notes[1]


def test_observed_over_expected_in_weighted_clusters_against_the_jackknife():
    old, new = (
        frame.assign(id=frame.index // 3, w=1 + frame.index % 4)
        for frame in (OLD, random_frame(8, 360, 0.5))
    )
    result = fit("fixed", FORMULA, old, groups="id", sample_weights="w")
    table = result.validate(data=new).table()
    observed, expected = new.w * new.y, new.w * result.predict(new)
    without = [
        np.log(observed[new.id != g].sum() / expected[new.id != g].sum()) for g in range(120)
    ]
    row = table.frame.iloc[-1]
    assert row.estimate == approx(observed.sum() / expected.sum())
    half = t.ppf(0.975, 119) * np.sqrt(119 * np.var(without))
    assert np.log(row.upper / row.lower) / 2 == approx(half, rel=0.02)
    assert "sandwich" in table.notes[1] and "sampling weights" in table.notes[1]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_a_table(method):
    result = fit(method, FORMULA, OLD)
    table = result.validate(data=NEW).table()
    assert table.frame.estimate.iloc[-1] == approx(NEW.y.sum() / result.predict(NEW).sum())
    assert any(table.notes[0].split(".")[0] in note for note in result.table().notes)


def test_two_models_keep_their_own_apparent_columns_and_notes():
    other = fit("FC", "y ~ c", OLD)
    table = ridgesep.table({"Full": EXTERNAL, "Small": other.validate(data=NEW)})
    apparent = table.frame.query("column == 'Apparent'")
    expected = [*APPARENT, *measures(other.predict(which="linear"), OLD.y)]
    assert list(apparent.estimate) == approx(expected, abs=1e-6)
    assert table.notes[0].startswith("Full: Ridge") and "Small: Logistic" in table.notes[1]
    assert sum("DeLong's method on the logit scale" in note for note in table.notes) == 1


def test_the_notes_say_what_happened():
    frame = OLD.assign(site=np.array(list("pqr"))[FOLDS])
    notes = fit("FC", "y ~ site + c", frame).validate(folds="site").table().notes
    assert "In 3 refits the training data lacked a level of site." in notes[1]
    assert "lacked" not in str(INTERNAL.table()) and "CI," not in str(INTERNAL.table())
    gaps = RESULT.validate(data=NEW.assign(c=NEW.c.mask(NEW.index < 2))).table()
    assert "Excluded: 2 rows with missing values." in gaps.notes[1]
    assert ["Subjects", "90", "78"] in rows("text", gaps)
    empty = fit("FC", "y ~ 1", OLD).validate(data=NEW).table()
    assert ["Calibration slope", "NE", "NE"] in rows("text", empty)
    assert empty.notes[-1].endswith("NE, not estimable.")
    assert INTERNAL.table(notes=False).notes == []
    assert INTERNAL.table(notes="Mine.").notes == [*INTERNAL.table().notes, "Mine."]


@pytest.mark.slow
@pytest.mark.parametrize(("odd", "plain"), [*zip(ODD, SHOWN, strict=True), ("a|b", "a|b")])
def test_titles_headings_and_notes_stay_text(odd, plain):
    table = ridgesep.table({odd: INTERNAL, "External": EXTERNAL}, title=odd, notes=[odd])
    assert str(table).splitlines()[0] == str(table).splitlines()[-1] == plain
    for form in ("text", "html", "word", "excel"):
        assert any(row[:1] == [plain] and "External" in row for row in read(form, table))
    assert "b" not in Cells(table.as_html()).tags and "<b>" not in table.as_latex()
    assert not [cell for row in rows("csv", table) for cell in row if cell.startswith(("=", "+"))]
    book = written(table.to_excel, openpyxl.load_workbook)
    assert {cell.data_type for page in book for row in page for cell in row} == {"s", "n"}
    paragraphs = written(table.to_docx, docx.Document).paragraphs
    assert paragraphs[0].text == paragraphs[-1].text == plain


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"A": INTERNAL, "B": RESULT}, {}, "validations, and a .* for 'B'"),
        ({"A": INTERNAL, " ": EXTERNAL}, {}, "blank or used twice"),
        ([INTERNAL], {"alpha": 0.1}, "alpha= has no use"),
        (INTERNAL, {"crude": True}, "crude= has no use"),
        (INTERNAL, {"title": 3}, "title=3 is no text"),
    ],
    ids=range(5),
)
def test_bad_input(given, options, message):
    with pytest.raises(ValueError, match=message):
        ridgesep.table(given, **options)
