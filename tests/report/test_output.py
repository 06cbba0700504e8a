"""Summaries, comparisons, plots and the progress bar."""

import csv
import html
import io
import pickle
import re
import sys
import warnings

import docx
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from cases import FULL, METHODS, C, fit, numbers
from pytest import approx
from statsmodels.iolib.summary import Summary

from ridgesep import RidgesepWarning, compare, datasets, firth_logit, pool, ridge_logit
from ridgesep._numerics.profile import search as profile
from ridgesep._report import bar as progress
from ridgesep._report.words import numbers as formats
from ridgesep._report.words.note_texts import WORDINGS
from ridgesep.simulation import Scenario, run, summarize

TRIAL = datasets.indomethacin()
LONG = "Größe_des_Tumors_bei_der_ersten_Untersuchung_in_Zentimetern_肿瘤"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_summary_says_what_was_done(data):
    result = ridge_logit(FULL, data.reindex(range(81))).fit(tuning="B", rng=7)
    summary = result.summary()
    assert isinstance(summary, Summary)
    for form in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        form = " ".join(form.split())
        for text in (
            "HG = 1",
            "30 of 79",
            "2 with missing values",
            "B (bootstrap",
            "gelman",
            "CLIP",
            "Seed",
        ):
            assert text in form
        assert "P>|z|" not in form
    row = next(line for line in str(summary).splitlines() if line.startswith("NV")).split()[1:]
    printed = [float(cell.replace(",", "")) for cell in row]
    assert printed == approx(list(result.summary_frame().loc["NV"]), rel=0.02)
    assert summary._repr_html_() == summary.as_html()
    assert "90% lower" in str(result.summary(alpha=0.1))


@pytest.mark.parametrize("method", METHODS)
def test_text_fits_100_columns_and_cuts_no_name(data, method):
    frame = data.assign(**{LONG: data.EH * 1e-7})
    text = str(fit(method, f"HG ~ NV + PI + {LONG}", frame).summary())
    assert max(map(len, text.splitlines())) <= 100
    assert f"\n{LONG}\n" in text


@pytest.mark.parametrize(
    ("log", "text"),
    [
        (np.log(40_000), "40,000"),
        (np.log(0.071_14), "0.0711"),
        (np.log(999.7), "1,000"),
        (np.log(1.0004), "1.00040"),
        (1000, "1.97e+434"),
        (-1000, "5.08e-435"),
        (-np.inf, "0"),
    ],
)
def test_odds_ratios(log, text):
    assert formats.ratio(log) == text


def test_labels_stay_text():
    odd = "<b>1,5 & 10%"
    frame = C.replace({"a": "1st", "b": odd, "c": "~$x^2_{a}$\\"}).assign(
        y=np.where(C.y, "=SUM(A1)", "ok")
    )
    frame["=A1"] = np.arange(12) % 5
    summary = firth_logit("y ~ x + Q('=A1')", frame, event="=SUM(A1)").fit().summary()
    table = compare({"=B2": "y ~ x"}, frame, {"@<b>": "FC"}, event="=SUM(A1)")
    assert "Reference levels: x = 1st." in str(summary)
    for page in (summary.as_html(), summary.tables[1].as_html(), table.as_html()):
        assert "<b>" not in page
        assert odd in html.unescape(page)
    for latex in (summary.as_latex(), summary.tables[1].as_latex_tabular(), table.as_latex()):
        assert r"\textless{}b\textgreater{}1,5 \& 10\%" in latex
        assert r"\textasciitilde{}\$x\textasciicircum{}2\_\{a\}\$\textbackslash{}" in latex
    for text in (summary.as_csv(), table.as_csv()):
        cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
        assert f"x[T.{odd}]" in cells
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_compare_holds_the_single_fits(data):
    table = compare(
        FULL, data, {"Firth": "FC", "B": {"n_boot": 50}, "prior": METHODS["prior"], "E": "E"}
    )
    for label, method in (("Firth", "FC"), ("B", {"n_boot": 50}), ("prior", "prior"), ("E", "E")):
        rows = table.frame.set_index("method").loc[label, "coef":"pvalue"]
        assert rows.to_numpy() == approx(numbers(fit(method, FULL, data)), nan_ok=True)
    assert table.results["B"].tuning.draws.shape == (50,)
    assert "2.93 (0.61, 7.85)" in str(table)
    assert "none (1.28, inf)" in str(table)
    assert "18.7 (1.84, 2,578)" in table.as_text(odds_ratios=True)


def test_compare_several_formulas_with_a_failure(data):
    models = {"alone": "HG ~ NV", "redundant": "HG ~ NV + PI + EH + I(2 * EH)"}
    with pytest.warns(RidgesepWarning, match="'FC' failed"):
        table = compare(models, data, ["FC", "A"], odds_ratios=True)
    assert list(table.errors) == [("redundant", "FC")]
    assert len(table.results) == 3
    assert (table.frame.error != "").sum() == 1
    assert "failed" in table.as_latex()
    assert max(map(len, str(table).splitlines())) <= 100
    assert len(table.plot("NV").axes[0].get_legend().get_texts()) == 3


def test_a_carriage_return_stays_in_its_cell():
    frame = C.replace({"a": "a\r=2+2", "b": "b\r=1+1"})
    summary = fit("FC", "y ~ x", frame).summary()
    for text in (summary.as_csv(), compare("y ~ x", frame, "FC").as_csv()):
        cells = [cell for row in csv.reader(io.StringIO(text, newline="")) for cell in row]
        assert "x[T.b\r=1+1]" in cells
        assert not [cell for cell in cells if cell.lstrip("'").startswith("=")]
    assert "\r" not in summary.as_text() + summary.as_html() + summary.as_latex()


def test_compare_names_terms_for_readers_and_leaves_out_a_basis():
    formula = "pancreatitis ~ treatment * sex + ns(age, 2)"
    table = compare(formula, TRIAL, ["FC", "ML"], labels={"sex": "Sex", "other": "unused"})
    table = pickle.loads(pickle.dumps(table))
    names = ["treatment: placebo (vs indomethacin)", "Sex: male (vs female)"]
    names.append("treatment: placebo × Sex: male")
    ax = table.plot().axes[0]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == names
    assert "plot_effects" in ax.get_title("left")
    assert table.plot(labels={"treatment": "Arm"}).axes[0].get_yticklabels()[2].get_text() == (
        "Arm: placebo × Sex: male"
    )
    ratios = table.as_text(odds_ratios=True)
    assert all(name in ratios for name in names)
    assert "[" not in ratios
    assert "ns(age, 2)[0]" in str(table)
    assert "sex[T.male]" in set(table.frame.term)
    with pytest.raises(ValueError, match="none of these"):
        compare(formula, TRIAL, "FC", labels={"Sex": "Sex"})


def test_the_papers_table_keeps_its_layout(data):
    table = compare(["HG ~ NV", FULL], data, ["FC", "A"])
    assert (
        " ".join(re.findall(r'scope="col"[^>]*>(\w+)', table.as_html()))
        == "Method lambda NV lambda NV PI EH"
    )
    with pytest.raises(ValueError, match="'eh', which is in no model"):
        table.plot("eh")


@pytest.mark.slow
def test_many_formulas_are_readable():
    names = [*TRIAL.columns[1:], "I(age > 50)", "I(risk > 2)", "np.log(age)", "np.log(risk)"]
    methods = ["FC", "FLAC", "logF1", "logF2"]
    formulas = [f"pancreatitis ~ {name}" for name in names]
    table = compare(formulas, TRIAL, methods, labels={"risk": "Score"})
    assert len(formulas) == 17
    assert table.as_html().split("</tr>")[0].count("</th>") == 5
    assert max(map(len, str(table).splitlines())) <= 100
    assert "{lrrrr}" not in table.as_latex()
    printed = " ".join(line for line in str(table).splitlines() if line.startswith("  Score  "))
    figure = table.plot()
    assert (figure.get_size_inches() <= [7.2, 9.4]).all()
    row = [tick.get_text() for tick in figure.axes[0].get_yticklabels()].index("Score")
    for method, ax in zip(methods, figure.axes, strict=True):
        own = table.results["pancreatitis ~ risk", method].summary_frame().loc["risk"]
        assert f"{own.coef:.2f} ({own.lower:.2f}, {own.upper:.2f})" in printed
        assert ax.get_title() == method
        drawn = np.array([[own.or_lower, row], [own.or_upper, row]])
        assert ax.collections[0].get_segments()[row] == approx(drawn)


def test_plots_leave_the_warning_filters_alone(data, monkeypatch):
    """Swapping them, however briefly, undoes what another thread sets meanwhile."""
    result, swap, callers = fit("FC", FULL, data), warnings.catch_warnings.__enter__, []

    def watched(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return swap(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    result.plot_forest()
    result.table().plot()
    assert not [name for name in callers if name.startswith("ridgesep")]


@pytest.mark.parametrize("method", ["FC", "B", "E"])
def test_profile_plot_marks_the_limits(data, method):
    result = fit(method, FULL, data)
    figure, ax = plt.subplots()
    assert result.plot_profile("NV", ax=ax) is figure
    marks = next(line for line in ax.lines if "limits" in line.get_label())
    assert list(marks.get_xdata()) == [z for z in result.conf_int().loc["NV"] if np.isfinite(z)]
    assert sum(len(line.get_xdata()) == 101 for line in ax.lines) == (8 if method == "B" else 1)


@pytest.mark.parametrize("method", ["B", "D", "C"])
def test_tuning_plot_marks_the_choice(data, method):
    result = fit(method, FULL, data)
    assert result.plot_tuning().axes[0].lines[-1].get_xdata()[0] == result.lam


def test_forest_plot_draws_an_infinite_limit_as_an_arrow(data):
    result = fit("E", FULL, data)
    ax = result.plot_forest().axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["NV", "PI", "EH"]
    arrows = {line.get_marker(): list(line.get_ydata()) for line in ax.lines}
    assert (arrows[">"], arrows["<"]) == ([0], [])
    assert ax.collections[0].get_segments()[2][:, 0] == approx(
        np.exp(result.conf_int().loc["EH"]).to_numpy()
    )
    assert len(pool(fit("FC", FULL, data[k:]) for k in (0, 1)).plot_forest().axes) == 1


def test_plots_name_the_extra(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        fit("FC", FULL, data).plot_forest()


def test_plain_names_serve_in_calls_and_as_labels():
    frame = C.rename(columns={"x": "age group"})
    result = fit("FC", "y ~ C(`age group`, Treatment('b'))", frame)
    for name in ("age group", "`age group`", "Q('age group')"):
        assert result.lr_test(name).statistic == approx(4.23601, abs=5e-6)
    difference = result.contrast("age group[T.c] - age group[T.a]").coef.iloc[0]
    assert difference == approx(result.params.iloc[2] - result.params.iloc[1])
    labels = {"age group[T.a]": "Youngest"}
    ticks = result.plot_forest(labels=labels).axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["Youngest", "age group: c (vs b)"]
    assert "\nYoungest " in str(result.summary(labels=labels))


def test_slips_of_habit(data):
    model = ridge_logit(FULL, data)
    with pytest.raises(TypeError, match="Did you mean 'rng'"):
        model.fit(seed=1)
    with pytest.raises(AttributeError, match=r"Call \.fit"):
        model.summary()
    with pytest.raises(ValueError, match="comes first"):
        ridge_logit(data, FULL)
    with pytest.warns(RidgesepWarning, match=r"use alpha=0\.05"):
        model.fit().conf_int(0.95)
    assert ",2578\n" in fit("FC", FULL, data).summary().as_csv()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "wanted", "shown"),
    [
        (Terminal, -1, True, True),
        (Terminal, 1e9, True, False),
        (Terminal, -1, False, False),
        (io.StringIO, -1, True, False),
    ],
)
def test_progress_bar(data, monkeypatch, stream, delay, wanted, shown):
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(sys, "stderr", out := stream())
    ridge_logit(FULL, data).fit(progress=wanted).summary()
    assert ("Bootstrap" in out.getvalue() and "Confidence limits" in out.getvalue()) == shown
    assert bool(out.getvalue()) == shown


def test_an_interrupt_clears_the_bar_and_spoils_nothing(data, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    result = ridge_logit(FULL, data).fit()
    with monkeypatch.context() as patch:
        patch.setattr(progress, "DELAY", -1)
        patch.setattr(sys, "stderr", out := Terminal())
        patch.setattr(profile, "_search", interrupt)
        with pytest.raises(KeyboardInterrupt):
            result.summary()
    assert out.getvalue().endswith(" \r")
    assert numbers(result) == approx(numbers(fit("B", FULL, data)))
    assert result.converged


@pytest.mark.parametrize("kind", ["summary", "pooled", "compare", "margins", "simulation"])
def test_every_table_goes_to_word_and_excel(data, kind):
    result = fit({"log_f": 1}, FULL, data)
    margin = result.get_margeff().margeff[0]
    table, number = {
        "summary": lambda: (result.summary(), result.params["NV"]),
        "pooled": lambda: (
            (
                p := pool(
                    [result, fit({"log_f": 1}, FULL, data.assign(PI=data.PI + data.index % 2))]
                )
            ).summary(),
            p.params["NV"],
        ),
        "compare": lambda: (compare(FULL, data, ["logF1"]), result.params["NV"]),
        "margins": lambda: (result.get_margeff(), margin),
        "simulation": lambda: (
            s := summarize(run([Scenario(7, 80, 0.69, False)], ["FC"], n_rep=2)),
            s.rmse[0],
        ),
    }[kind]()
    table.to_docx(word := io.BytesIO())
    cells = [c.text for t in docx.Document(word).tables for row in t.rows for c in row.cells]
    printed = [float(found[0]) for text in cells if (found := re.match(r"\d+\.\d+", text))]
    assert min(abs(value - number) for value in printed) < 0.005
    table.to_excel(book := io.BytesIO())
    stored = [
        value for page in openpyxl.load_workbook(book) for row in page.values for value in row
    ]
    assert approx(number, rel=1e-12) in [value for value in stored if isinstance(value, float)]


def test_every_warning_has_words_for_a_table_s_readers():
    assert [kind for kind, words in WORDINGS.items() if words.warning and not words.reader] == []


def test_the_summary_names_the_reference_among_bins(data):
    binned = data.assign(flow=pd.cut(data.PI, [-1, 12, 20, 50]))
    assert "Reference levels: flow = (-1, 12]." in str(fit("FC", "HG ~ flow", binned).summary())
