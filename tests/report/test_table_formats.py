"""The manuscript table in each format, read back by that format's own reader."""

import csv
import io
import os
import pickle
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from cases import FULL, fit
from cases import table as cells
from pytest import approx

import ridgesep
from ridgesep import datasets

docx, openpyxl = pytest.importorskip("docx"), pytest.importorskip("openpyxl")

TRIAL = datasets.indomethacin()
ODD = ["=1+1", '+a,"b"', "<b>5% a_b & $x$", "Größe Москва", "b\r=1+1\x07"]
SHOWN = [*ODD[:-1], r"b =1+1\x07"]


@pytest.fixture(scope="module")
def result():
    return fit("FC", "pancreatitis ~ treatment + C(site, Treatment('Indiana')) + risk", TRIAL)


@pytest.fixture(scope="module")
def table(result):
    return pickle.loads(pickle.dumps(result.table(crude=True)))


class Cells(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.rows, self.tags = [], set()
        self.feed(page)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_data(self, data):
        if self.rows and self.rows[-1]:
            self.rows[-1][-1] += data


def written(write, read):
    write(file := io.BytesIO())
    return read(file)


def from_latex(table):
    text = re.sub(r"\\hspace\*?{.*?}|\\makebox\[.*?]\[l]|\\textbf|[{}]", "", table.as_latex())
    for code, char in {"--": "–", r"\dag": "†", r"\textless": "<", r"\,": " "}.items():
        text = text.replace(code, char)
    return [line.removesuffix(r"\\").split(" & ") for line in text.splitlines()]


def from_csv(table):
    rows = [row for row in csv.reader(io.StringIO(table.as_csv(), newline="")) if len(row) > 1]
    return [[label, f"{k}/{n} {mark}" if n else "", *rest] for label, k, n, mark, *rest in rows]


def from_plot(table):
    lines = {}
    for text in sorted(table.plot().texts, key=lambda text: text.get_position()):
        lines.setdefault(round(text.get_position()[1], 3), []).append(text.get_text())
    return [re.sub(r"\|†", " †", "|".join(line)).split("|") for line in lines.values()]


READERS = {
    "text": lambda t: [re.split(r"\s{2,}", line) for line in t.as_text().splitlines()],
    "html": lambda t: Cells(t.as_html()).rows,
    "latex": from_latex,
    "csv": from_csv,
    "word": lambda t: [
        [c.text for c in row.cells] for row in written(t.to_docx, docx.Document).tables[0].rows
    ],
    "excel": lambda t: written(t.to_excel, openpyxl.load_workbook)["Table"].values,
    "plot": from_plot,
}


def read(form, table):
    return [[" ".join(c.split()) for c in row if c and c.strip()] for row in READERS[form](table)]


@pytest.mark.slow
@pytest.mark.parametrize("form", READERS)
def test_every_format_has_the_numbers_of_effects_and_the_counts(result, table, form):
    def interval(row):
        estimate, lower, upper = (f"{x:.{1 if x > 10 else 2}f}" for x in row["estimate":"upper"])
        return "Reference" if np.isnan(row.lower) else f"{estimate} ({lower}–{upper})"

    found, p = read(form, table), result.anova(by="variable").pvalue
    assert ["treatment", f"{p['treatment']:.3f}"] in found
    assert p["risk"] < 0.001
    for name, ref in (("treatment", "indomethacin"), ("site", "Indiana"), ("risk", None)):
        crude = fit("FC", f"pancreatitis ~ {name}", TRIAL).effects(name, ref=ref)
        for k, row in result.effects(name).iterrows():
            both = [interval(crude.loc[k]), interval(row)]
            if ref is None:
                assert ["risk, per unit", *both, "<0.001"] in found
                continue
            events = TRIAL.pancreatitis[TRIAL[name] == row.level] == "yes"
            count = f"{events.sum()}/{len(events)}" + " †" * (not events.any())
            assert [row.level, count, *both] in found


def test_every_format_has_the_footnotes(table):
    texts = [table.as_text(), table.as_html(), table.as_latex(), table.as_csv()]
    texts.append(" ".join(p.text for p in written(table.to_docx, docx.Document).paragraphs))
    texts += [
        " ".join(cell for row in read(form, table) for cell in row) for form in ("excel", "plot")
    ]
    for text in texts:
        for note in ("No events:", "79 of 602", "Firth", "profile"):
            assert note in " ".join(text.split())
    assert table._repr_html_() == table.as_html()


@pytest.mark.parametrize("form", ["text", "html", "word", "excel", "plot"])
def test_labels_stay_text(form):
    table = fit("FC", "y ~ x", cells(*((level, 2, 3) for level in ODD))).table(labels={"x": "@x"})
    assert {"@x", *SHOWN} <= {row[0] for row in read(form, table) if row}


def test_labels_are_not_run():
    table = fit("FC", "y ~ x", cells(*((level, 2, 3) for level in ODD))).table(labels={"x": "@x"})
    assert "b" not in Cells(table.as_html()).tags
    assert r"\textless{}b\textgreater{}5\% a\_b \& \$x\$" in table.as_latex()
    assert table.as_latex().startswith("% Some labels need XeLaTeX")
    first = [row[0] for row in csv.reader(io.StringIO(table.as_csv(), newline="")) if row]
    assert not [cell for cell in first if cell.lstrip().startswith(("=", "@"))]
    book = written(table.to_excel, openpyxl.load_workbook)
    assert {c.data_type for page in book for row in page for c in row} == {"s", "n"}
    assert {row[2] for row in book["Numbers"].values} == {"level", *SHOWN}
    table.plot().canvas.draw()


def test_word_has_a_header_row_and_three_rules(table):
    (found,) = written(table.to_docx, docx.Document).tables
    assert [bool(row._tr.xpath(".//w:tblHeader")) for row in found.rows[:2]] == [True, False]
    rules = {
        (k, edge.tag.rpartition("}")[2])
        for k, row in enumerate(found.rows)
        for edge in row._tr.xpath(".//w:tcBorders/*")
    }
    assert rules == {(0, "top"), (0, "bottom"), (len(found.rows) - 1, "bottom")}


def test_excel_has_the_unrounded_numbers(data):
    result = fit("E", FULL, data)
    book = written(result.table().to_excel, openpyxl.load_workbook)
    head, reference, separated, _, last = book["Numbers"].values
    assert head[3:] == ("events", "n", "estimate", "lower", "upper", "pvalue")
    assert reference[2:] == (0, 17, 66, 1, None, None, None)
    assert separated[5:8] == (None, approx(result.effects("NV").lower[1], rel=1e-14), "inf")
    assert last[5:] == approx(tuple(result.effects("EH").iloc[0, 2:]), rel=1e-14)
    tests = [row[-1] for row in book["Tests"].values][1:]
    assert tests == approx(list(result.anova(by="variable").pvalue), rel=1e-14)


@pytest.mark.parametrize(("method", "module"), [("to_docx", "docx"), ("to_excel", "openpyxl")])
def test_writing(table, method, module, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path, write = tmp_path / "table", getattr(table, method)
    path.write_bytes(b"old")
    path.chmod(0o640)
    mode = path.stat().st_mode
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match="extra 'office'"):
            write(path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="No space"):
            write(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
    with pytest.raises(FileNotFoundError, match=r"absent.+table"):
        write(tmp_path / "absent" / "table")
    write(str(path))
    assert [file.read_bytes()[:2] for file in tmp_path.iterdir()] == [b"PK"]
    assert path.stat().st_mode == mode


def test_the_plot_draws_the_intervals_beside_their_text(result):
    figure = result.table(measure="rr", variables="site").plot()
    (ax,), expected = figure.axes, result.effects("site", measure="rr").dropna()
    segments = np.array(ax.collections[0].get_segments())
    assert segments[:, :, 0] == approx(expected[["lower", "upper"]].to_numpy())
    points = next(line for line in ax.lines if line.get_label() == "Adjusted")
    assert points.get_xdata() == approx(expected.estimate.to_numpy())
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Risk ratio")
    figure.canvas.draw()
    for level, point in zip(expected.level, points.get_xydata(), strict=True):
        box = next(t for t in figure.texts if t.get_text() == level).get_window_extent()
        assert box.y0 < ax.transData.transform(point)[1] < box.y1
    assert result.table(measure="rd", variables="risk").plot().axes[0].get_xscale() == "linear"


def test_an_infinite_limit_is_an_arrow(data):
    ax = fit("E", FULL, data).table().plot().axes[0]
    arrows = {line.get_marker(): list(line.get_xdata()) for line in ax.lines}
    assert (arrows[">"], arrows["<"]) == ([ax.get_xlim()[1]], [])


@pytest.mark.slow
def test_long_and_wide_tables_fit_a_page(data):
    many = cells(*((f"level {k}", k % 3, 4) for k in range(60)))
    long = fit("fixed", "y ~ x", many).table(labels={"x": "A long label, " * 9})
    wide = ridgesep.table({f"λ = {k}": fit({"lam": k}, FULL, data) for k in range(1, 7)})
    for table in (long, wide):
        assert max(map(len, str(table).splitlines())) <= 100
        assert table.as_latex().count(r"\begin{tabular*}") > 1
        figure = table.plot()
        assert (np.sort(figure.get_size_inches()) <= [7.201, 9.401]).all()
        renderer = figure.canvas.get_renderer()
        boxes = [text.get_window_extent(renderer) for text in figure.texts]
        assert all(figure.bbox.padded(2).contains(box.x1, box.y0) for box in boxes)
        assert all(box.padded(-1.5).count_overlaps(boxes) <= 1 for box in boxes)
    assert sorted(map(int, re.findall(r"level (\d+)", long.as_latex()))) == list(range(60))
    printed = [row for row in read("text", wide) if row[:1] == ["EH, per unit"]]
    assert sum("–" in cell for row in printed for cell in row) == 6
