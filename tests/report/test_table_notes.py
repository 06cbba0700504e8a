"""Titles, percentages and footnotes. A footnote is there where it is true, and only there."""

import csv
import datetime
import io
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import FULL, fit, imputed
from cases import table as cells
from pytest import approx
from report.test_table_formats import Cells, docx, openpyxl, read, written

import ridgesep
from ridgesep import FirthLogit, datasets, pool
from ridgesep._numerics.profile import search
from ridgesep._numerics.solver.separation import Undecided
from ridgesep._report.words.numbers import fraction

TRIAL = datasets.indomethacin()
TITLE, NOTE = "=Table 1 <i>& 5%_$x$", "+1 <b>#{note}"


@pytest.fixture(scope="module")
def result():
    return fit("FC", "pancreatitis ~ treatment + C(site, Treatment('Indiana')) + age", TRIAL)


def said(table):
    return " ".join(table.notes)


def test_a_title_and_added_notes_stay_text_in_every_format(result):
    table = result.table(title=TITLE, notes=[NOTE])
    assert table.notes == [*result.table().notes, NOTE]
    text = table.as_text().splitlines()
    word = [p.text for p in written(table.to_docx, docx.Document).paragraphs]
    page = written(table.to_excel, openpyxl.load_workbook)["Table"]
    drawn = [t.get_text() for t in table.plot().texts]
    for found in (text, word, [row[0] for row in page.values], drawn):
        assert [found[0], found[-1]] == [TITLE, NOTE]
    assert page["A1"].data_type == "s"
    rows = list(csv.reader(io.StringIO(table.as_csv())))
    assert [rows[0], rows[-1]] == [["'" + TITLE], ["'" + NOTE]]
    assert not {"i", "b"} & Cells(table.as_html()).tags
    assert "=Table 1 &lt;i&gt;&amp; 5%" in table.as_html()
    assert r"\& 5\%\_\$x\$" in table.as_latex() and r"\#\{note\}" in table.as_latex()
    assert result.table(notes=NOTE).notes == table.notes
    bare = result.table(notes=False)
    assert bare.notes == [] and str(bare).endswith("---")


@pytest.mark.slow
def test_percentages_and_points(result):
    asked = {"measure": "rd", "ref": {"treatment": "placebo"}}
    table = result.table(percent=True, **asked)
    pd.testing.assert_frame_equal(table.frame, result.table(**asked).frame)
    effect = result.effects("treatment", measure="rd", ref="placebo").iloc[0]
    points = "{:.1f} ({:.1f} to {:.1f})".format(*100 * effect["estimate":"upper"]).replace("-", "−")
    for form in ("text", "html", "word", "excel", "plot"):
        assert ["placebo", "52/307 (16.9%)", "Reference"] in read(form, table)
        assert ["indomethacin", "27/295 (9.2%)", points] in read(form, table)
    assert "placebo,52,307,16.9,," in table.as_csv()
    assert r"52/307 (16.9\%)" in table.as_latex()
    (ax,) = table.plot().axes
    assert ax.get_xlabel() == "Risk difference (percentage points)"
    assert ax.get_xlim()[1] > 100 * table.frame.upper.max()
    assert "0.49 (0.30–0.81)" in str(result.table(percent=True, ref=asked["ref"]))
    assert fraction(1, 5000, True) == "1/5,000 (0.02%)"
    assert fraction(27, 48, True) == "27/48 (56.3%)"


def test_xlim(result):
    table = result.table(variables="site")
    (ax,) = table.plot(xlim=(1.2, 2)).axes
    arrows = {line.get_marker(): list(line.get_xdata()) for line in ax.lines}
    assert ax.get_xlim() == (1.2, 2)
    assert (arrows["<"], arrows[">"]) == ([1.2] * 2, [2] * 3)
    for bad in ((0, 5), (3, 1), 4, (1, np.inf)):
        with pytest.raises(ValueError, match="xlim="):
            table.plot(xlim=bad)


@pytest.mark.parametrize("options", [{"title": 1}, {"notes": [1]}, {"notes": 3}, {"percent": "no"}])
def test_bad_options(result, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        result.table(**options)


@pytest.mark.parametrize("method", [{"lam": 0}, "FC"])
def test_an_empty_cell_that_the_model_estimates_rests_on_no_penalty(method):
    result = fit(method, "pancreatitis ~ treatment * sod + treatment * precut", TRIAL)
    table = result.table()
    assert result.separation.kind == "none"
    assert (table.frame.events == 0).any()
    assert "rest on" not in said(table) and "†" not in str(table)


def test_the_penalty_is_named_only_for_the_models_that_have_one(data):
    with pytest.warns(ridgesep.SeparationWarning):
        free = fit({"lam": 1, "unpenalized": "NV"}, FULL, data).table()
    assert "‡ Only events: without a penalty there is no estimate (NE)." in free.notes
    frame = pd.DataFrame(
        [(0, 0, 3, 7), (1, 0, 4, 6), (0, 1, 2, 8), (1, 1, 0, 9)], columns=[*"tskm"]
    )
    text = said(fit("FC", "k + m ~ t * s", frame).table())
    assert "† No events: the estimate and the lower limit rest on the penalty." in text
    assert "rest on" not in said(fit("FC", "k + m ~ t * s", frame).table(measure="rd"))


@pytest.mark.filterwarnings("ignore::ridgesep.RidgesepWarning")
def test_a_failed_search_is_not_blamed_on_a_cluster(data, monkeypatch):
    result = fit("FC", FULL, data.assign(g=data.index % 20), groups="g")
    monkeypatch.setattr(search, "limits", lambda _, rows, __: np.full((2, len(rows)), np.nan))
    assert "¶ No interval: the search did not converge." in result.table().notes


def test_a_variable_in_the_offset_gets_no_test_of_something_else():
    table = fit("FC", "pancreatitis ~ treatment + age + offset(np.log(age))", TRIAL).table()
    assert list(table.tests.variable) == ["treatment"]
    assert ["age"] in read("text", table)
    assert "The estimates for age include the offset" in said(table)
    named = fit("FC", "pancreatitis ~ treatment * risk", TRIAL, offset="risk").table()
    assert list(named.tests.query("variable == 'risk'").test) == ["interaction"]


def test_fractional_weights_reach_every_table(data):
    result = fit("FC", FULL, data.assign(w=1.5), freq_weights="w")
    for table in (result.table(), result.table(measure="rr"), ridgesep.table([result, result])):
        assert said(table).count("The weights are fractions") == 1
    assert "fractions" not in said(fit("FC", FULL, data.assign(w=2), freq_weights="w").table())


def test_an_undecided_diagnosis(data, monkeypatch):
    def undecided(*_):
        raise Undecided

    monkeypatch.setattr("ridgesep._families.binomial.binomial_family.find_cone", undecided)
    text = said(fit("FC", FULL, data).table(crude=True))
    assert "The diagnosis of separation is undecided" in text
    assert "rest on" not in text and "are separated" not in text


def test_differences_of_float32_columns_get_their_table():
    g = np.random.default_rng(383)
    a, s = g.integers(30, 60, (20, 3)), g.integers(0, 2, (20, 3))
    x = ((a + s) / 10).astype("f4") - (a / 10).astype("f4")
    frame = pd.DataFrame(x, columns=[*"abc"]).assign(y=g.random(20) < np.where(s[:, 0], 1, 0.3))
    result = fit("FC", "y ~ a + b + c", frame)
    assert ("undecided" in said(result.table())) == (result.separation.kind == "undecided")


def test_the_pull_is_given_in_the_table_s_names_and_units():
    frame = cells(("yes", 1, 29), ("no", 4, 366))
    text = said(fit("FC", "y ~ x", frame).table(measure="rd", percent=True, labels={"x": "Drug"}))
    assert re.search(rf"Drug = yes .* 3\.6 points.* {100 * (1 / 30 - 4 / 370):.1f} points", text)
    harmless = fit("FC", "pancreatitis ~ treatment", TRIAL).table(measure="rd")
    assert not re.search("1/2|case-control|standardized", said(harmless))


def test_a_pooled_table_has_whole_counts_and_names_what_was_imputed():
    frames = [own.assign(thick=own.EH > 1.8) for own in imputed()]
    means = pd.concat(frames).groupby("thick").HG.agg(["sum", "size"]) / 5
    assert (means % 1).any(axis=None)
    shuffled = [own.sample(frac=1, random_state=k) for k, own in enumerate(frames)]
    for each in (frames, shuffled, [own.reset_index(drop=True) for own in shuffled]):
        table = pool(fit("FC", "HG ~ NV + thick", own) for own in each).table(labels={"thick": "T"})
        assert "Missing values of T were imputed. Counts are rounded means over 5" in said(table)
    rows = read("text", table)
    assert rows[1][1] == "Mean events/n"
    assert [row[1] for row in rows[7:9]] == [f"{k:.0f}/{n:.0f}" for k, n in means.to_numpy()]


def test_the_columns_that_cost_rows(data):
    frame = data.assign(PI=data.PI.mask(data.index < 2), EH=data.EH.mask(data.index % 20 == 0))
    text = said(fit("FC", FULL, frame).table(labels={"PI": "Index"}))
    assert "Excluded: 5 subjects with missing values (EH, 4; Index, 2)." in text
    assert "(EH, 4; PI, 2)" in said(FirthLogit(frame.HG, frame[["PI", "EH"]]).fit().table())
    assert "Excluded" not in said(fit("FC", FULL, data).table())


def test_the_outcome_s_event_is_named_unless_it_is_yes(data):
    frame = data.assign(HG=data.HG.map({0: "N", 1: "Y"}))
    result = fit("FC", FULL, frame)
    assert result.params.equals(fit("FC", FULL, data).params)
    assert "Outcome: HG, in 30 of 79" in said(result.table())
    assert "Outcome: HG = N, in 49 of 79" in said(fit("FC", FULL, frame, event="N").table())


def test_long_notes_in_excel_and_the_date_in_word(result):
    long = " ".join(f"word{k}" for k in range(2000))
    table = result.table(notes=[long])
    page = written(table.to_excel, openpyxl.load_workbook)["Table"]
    assert max(row.height or 0 for row in page.row_dimensions.values()) <= 409
    assert long in " ".join(row[0] for row in page.values)
    about = written(table.to_docx, docx.Document).core_properties
    for date in (about.created, about.modified):
        assert date.timestamp() == approx(datetime.datetime.now().timestamp(), abs=86400)


@pytest.mark.filterwarnings("error")
def test_the_plot_keeps_its_layout_under_autolayout(result):
    with plt.rc_context({"figure.autolayout": True}):
        figure = result.table().plot()
        before = figure.axes[0].get_position().bounds
        for _ in range(2):
            figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_position().bounds == before


def test_latex_spells_out_the_letters_that_its_usual_encoding_lacks(result):
    text = result.table(title="ąðđ„«Ḥ").as_latex()
    assert not set("ąðđ„«Ḥ") & set(text) and "XeLaTeX" not in text
    assert r"\k{a}" in text and r"\d{H}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(result, tmp_path):
    letters = " ".join(c for c in map(chr, range(0xA1, 0x180)) if c not in "ĸŉŦŧſ")
    many = cells(*((f"Inflammation of connective tissue {k}", 1 + k % 3, 400) for k in range(60)))
    tables = [
        result.table(crude=True, measure="rd", percent=True, title=TITLE, notes=[letters + " „“"]),
        fit("FC", "y ~ x", many).table(title="Long", percent=True),
        result.summary(),
        fit(
            {"prior_or": (1 / 4, 4)}, "pancreatitis ~ C(sex, Treatment('male')) * site", TRIAL
        ).summary(),
    ]
    body = "\\clearpage\n".join(table.as_latex() for table in tables)
    assert "(continued)" in body
    page = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "t.tex").write_text(page, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "t.tex"]
    assert (
        b"Overfull"
        not in subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    )


def test_a_comparison_has_the_cautions_and_the_columns_that_cost_rows(data):
    frame = data.assign(EH=data.EH.mask(data.index < 3), w=1.5)
    table = ridgesep.compare(
        FULL, frame, ["FC", "logF1"], labels={"EH": "Height"}, freq_weights="w"
    )
    text = " ".join(str(table).split())
    assert "rows dropped: 3 with missing values (Height, 3)." in text
    assert text.count("sums of fractions") == 1


def test_the_rows_of_uninformative_sets_are_accounted_for():
    frame = pd.DataFrame(
        {"pair": np.arange(24) // 2, "y": [1, 0] * 11 + [0, 0], "x": [1, 0, 0] * 8}
    )
    for table in (
        fit("FC", "y ~ x", frame, matched="pair").table(),
        ridgesep.compare("y ~ x", frame, ["FC"], matched="pair"),
    ):
        assert re.search("2 (subjects )?in sets without a case", " ".join(str(table).split()))


def test_a_comparison_names_its_priors(data):
    methods = {label: label for label in ("FC", "ML", "logF1", "prior50")}
    methods["own"] = {"prior_or": (1, 16)}
    table = ridgesep.compare("HG ~ EH", data, methods)
    head, *rows = read("html", table)[:6]
    assert head[1] == "prior"
    names = ["-", "-", "log-F(1, 1)", "normal, 1/50 to 50", "normal, 1 to 16"]
    assert [row[1] for row in rows] == names
    assert "lambda" not in str(table).lower()
    mixed = read("html", ridgesep.compare("HG ~ EH", data, {"F": "logF2", "R": {"lam": 3}}))
    assert [row[1] for row in mixed[:3]] == ["penalty", "log-F(2, 2)", "lambda 3"]
