"""Plots with an outlying subject or many subgroups, and Word tables with little room."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import fit
from matplotlib.colors import to_hex
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from pytest import approx
from scipy.special import expit
from statsmodels.nonparametric.smoothers_lowess import lowess
from statsmodels.stats.proportion import proportion_confint

import ridgesep
from ridgesep import datasets


def subjects(seed, n, sites=1):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=n), "t": rng.choice(["drug", "placebo"], n)})
    frame["s"] = [f"site ${k % sites:02}$" for k in range(n)]
    return frame.assign(y=1 * (rng.random(n) < expit(-1.5 + 0.7 * frame.x)))


MODEL = fit("FC", "y ~ x", subjects(0, 300))


def curve(figure):
    return next(
        a for a in figure.axes[0].lines if a.get_label().startswith("Smoothed")
    ).get_xydata()


def band(shape, x):
    corners = shape.get_paths()[0].vertices
    return np.array([[f(corners[corners[:, 0] == at, 1]) for f in (min, max)] for at in x])


def test_one_outlying_subject_does_not_drag_the_curve():
    new, curves = subjects(1, 80), []
    for outcome in (0, 1):
        new.loc[0, ["x", "y"]] = 6.0, outcome
        found = MODEL.validate(data=new)
        curves.append(curve(found.plot()))
    assert curves[0] == approx(curves[1])
    assert curves[0][[0, -1], 0] == approx(np.sort(found.predictions)[[4, -5]])


def test_the_curve_skips_a_gap():
    new = subjects(1, 80)
    new.loc[:9, "x"] += 9
    found = MODEL.validate(data=new)
    x, y = curve(found.plot()).T
    middle = (found.predictions[:10].min() + found.predictions[10:].max()) / 2
    assert np.isnan(y[np.abs(x - middle).argmin()]) and np.isfinite(y[[0, -1]]).all()


def test_the_band_is_that_of_the_smoother_s_weights():
    new = subjects(1, 80)
    found = MODEL.validate(data=new)
    figure = found.plot()
    x, y = curve(figure).T
    # Lowess is linear in the outcomes, so smoothing each indicator gives a subject's weights.
    weights = np.array([lowess(one, found.predictions, it=0, xvals=x) for one in np.eye(80)])
    size = 1 / (weights**2).sum(axis=0)
    expected = proportion_confint((new.y @ weights).clip(0, 1) * size, size, method="wilson")
    assert y == approx((new.y @ weights).clip(0, 1), abs=1e-6)
    assert band(figure.axes[0].collections[0], x) == approx(np.transpose(expected), abs=1e-6)


def test_copies_in_a_cluster_do_not_narrow_the_band():
    old, new = subjects(0, 300).assign(id=range(300)), subjects(1, 80).assign(id=range(80))
    widths = []
    for options in ({}, {"groups": "id"}):
        figure = fit("FC", "y ~ x", old, **options).validate(data=pd.concat([new] * 4)).plot()
        # The lower risks, where the curve has no gap.
        x = curve(figure)[:15, 0]
        widths.append(np.ptp(band(figure.axes[0].collections[0], x), axis=1).mean())
    assert widths[1] > 1.5 * widths[0]


@pytest.mark.parametrize("highest", [0.0, 2.7, 3.6, 4.4, 9.0])
def test_the_ticks_reach_the_end_of_the_axes(highest):
    new = subjects(1, 400)
    new.loc[0, "x"] = highest
    found = MODEL.validate(data=new)
    ax = found.plot().axes[0]
    for ticks, (_, end) in ((ax.get_xticks(), ax.get_xlim()), (ax.get_yticks(), ax.get_ylim())):
        assert found.predictions.max() <= ticks[-1] <= 1 and ticks[-1] > 0.97 * end
        assert ticks == approx(ticks.round(2))


@pytest.mark.slow
@pytest.mark.parametrize("sites", [14, 30])
def test_many_curves_get_a_panel_each(sites):
    result = fit({"lam": 3}, "y ~ x * s", subjects(2, 20 * sites, sites))
    asked = {"at": [-1.0, 0.0114627, 1.0], "ref": 0.0114627, "by": "s"}
    figure = result.plot_effects("x", **asked, notes="Mine.")
    expected = result.effects("x", **asked).fillna(1.0)
    for ax, (site, rows) in zip(figure.axes, expected.groupby("s"), strict=True):
        rows = rows.sort_values("level")
        assert ax.get_title() == site.replace("$", r"\$")
        assert ax.lines[0].get_xydata() == approx(rows[["level", "estimate"]].to_numpy(float))
        assert band(ax.collections[0], rows.level) == approx(rows[["lower", "upper"]].to_numpy())
        assert ax.get_ylim() == figure.axes[0].get_ylim()
    assert figure.get_supylabel().endswith("(reference: 0.0115)")
    figure.canvas.draw()
    boxes = [ax.get_tightbbox() for ax in figure.axes]
    boxes += [text.get_window_extent() for text in figure.texts]
    assert all(box.padded(-1).count_overlaps(boxes) == 1 for box in boxes)
    assert (figure.get_size_inches() <= [7.2, 9.4]).all()


def test_many_curves_on_given_axes_differ():
    result, ax = fit({"lam": 3}, "y ~ x + s", subjects(2, 280, 14)), plt.subplots()[1]
    result.plot_effects("x", measure="risk", at=[-1, 1], by="s", ax=ax)
    assert len({(to_hex(line.get_color()), line.get_linestyle()) for line in ax.lines[:14]}) == 14


def test_many_subgroups_of_a_factor_stand_along_the_axis():
    result = fit({"lam": 3}, "y ~ t * s", subjects(2, 280, 14))
    ax = result.plot_effects("t", by="s").axes[0]
    expected = result.effects("t", by="s").dropna()
    assert [tick.get_text().replace("\\", "") for tick in ax.get_xticklabels()] == list(expected.s)
    points = next(line for line in ax.lines if line.get_marker() == "o").get_xydata()
    assert points == approx(np.column_stack([range(14), expected.estimate]))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["placebo"]


def test_rounded_labels_stay_apart():
    result = fit("FC", "y ~ t * x", subjects(2, 100))
    for values, labels in (
        ([0.0114627, 1.2345678], ["0.0115", "1.23"]),
        ([0.1234111, 0.1234999, 27.25], ["0.1234", "0.1235", "27.25"]),
    ):
        legend = result.plot_effects("t", by={"x": values}).axes[0].get_legend()
        assert [text.get_text() for text in legend.get_texts()] == labels


def test_the_notes_of_a_plot_of_effects():
    result = fit("FC", "y ~ t + s", subjects(2, 100, 2))

    def notes(**options):
        return " ".join(result.plot_effects("t", by="s", **options).get_supxlabel().split())

    assert "no subgroup analysis" in notes() and notes(notes=False) == ""
    assert notes(notes=["$5 or $6."]) == notes() + r" \$5 or \$6."
    with pytest.raises(ValueError, match="notes=3 is not allowed"):
        notes(notes=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "label", ["DES", "Exposed to DES", "Diethylstilbestrol taken by the mother in pregnancy"]
)
def test_an_interval_fits_its_cell_in_word_even_in_a_wide_font(label):
    docx, font = pytest.importorskip("docx"), FontProperties(family="DejaVu Serif", size=100)
    frame = datasets.des().assign(z=np.arange(40) % 3 == 0)
    result, labels = fit("FC", "case ~ des + z", frame, matched="set"), {"des": label}
    external = MODEL.validate(data=subjects(1, 80))
    for table in (
        result.table(crude=True, labels=labels),
        result.table(crude=True, labels=labels, percent=True),
        result.table(crude=True, labels=labels, digits=4),
        result.table(crude=True, labels=labels, digits=3),
        ridgesep.table([result] * 3, labels=labels, percent=True),
        ridgesep.table([result] * 4, labels=labels),
        ridgesep.table([result] * 7, labels=labels),
        ridgesep.table([external] * 6),
        external,
    ):
        table.to_docx(file := io.BytesIO())
        document, checked = docx.Document(file), 0
        page = document.sections[0]
        for part in document.tables:
            room = page.page_width - page.left_margin - page.right_margin
            assert sum(column.width for column in part.columns) <= 1.001 * room
            for cell in (cell for row in part.rows for cell in row.cells[1:]):
                if "–" in cell.text or " to " in cell.text:
                    paragraph, checked = cell.paragraphs[0], checked + 1
                    width = text_to_path.get_text_width_height_descent(cell.text, font, False)[0]
                    indent = (paragraph.paragraph_format.left_indent or docx.shared.Pt(0)).pt
                    # Word keeps a margin of 5.4 points on each side of a cell.
                    needed = width / 100 * paragraph.runs[0].font.size.pt + indent + 10.8
                    assert needed <= cell.width.pt, cell.text
        assert checked >= 4
