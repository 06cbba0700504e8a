"""The tables of case-control studies, listings and centres, read back from every format.

Counts are held against pandas, and estimates against separate fits.
"""

import csv
import io
import re
from pathlib import Path

import designed_studies as studies
import numpy as np
import pytest
from cases import fit
from pytest import approx
from report.test_table_formats import READERS, read

import ridgesep
from ridgesep import datasets, screen

MANUAL = Path(__file__).parents[2] / "docs" / "screen.md"


def fraction(members):
    return [members.sum(), len(members), 100 * members.mean()]


def interval(effects, scale=1):
    return list(scale * effects.dropna().iloc[0]["estimate":"upper"])


def unmatched():
    frame = studies.unmatched()
    table = fit("FC", "case ~ smoker + alcohol + age", frame, case_control=True).table(percent=True)
    separate, rows = fit("FC", "case ~ smoker + alcohol + age", frame), {}
    for name in ("smoker", "alcohol"):
        for _, effect in separate.effects(name).iterrows():
            has = frame[name] == effect.level
            rows[effect.level] = fraction(has[frame.case == 1]) + fraction(has[frame.case == 0])
            if effect.level != effect.reference:
                rows[effect.level] += list(effect["estimate":"upper"])
    return table, rows


def matched_foods():
    frame, rows = studies.matched_foods(), {}
    for food in studies.FOODS:
        used = frame.dropna(subset=food)
        used = used[used.groupby("set").case.transform("nunique") == 2]
        effects = fit("FC", f"case ~ {food}", frame, matched="set").effects(food)
        rows[food] = fraction(used[food][used.case == 1]) + fraction(used[food][used.case == 0])
        rows[food] += [*interval(effects), max(effects.pvalue[1], 0.001)]
    found = screen("case ~ 1", frame, studies.FOODS, matched="set")
    return ridgesep.table(found, percent=True), rows


def safety():
    """By the manual's own recipe."""
    subjects, listing = studies.listing_of_events()
    assert listing.duplicated().any() and not subjects.id.isin(listing.id).all()
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    (recipe,) = (block for block in blocks if "crosstab" in block)
    names = {"subjects": subjects, "listing": listing, "screen": screen, "table": ridgesep.table}
    exec("import pandas as pd\n" + recipe, names)
    rows = {}
    for term, own in listing.groupby("term"):
        frame = subjects.assign(y=subjects.id.isin(own.id))
        effects = fit("FC", "y ~ arm", frame).effects("arm", ref="Placebo", measure="rd")
        rows[term] = fraction(frame.y[frame.arm == "Drug"]) + fraction(frame.y[frame.arm != "Drug"])
        rows[term] += [*interval(effects, 100), max(effects.pvalue[0], 0.001)]
    return names["safety"], rows


def clustered():
    frame = studies.clustered()
    result = fit("FC", "infected ~ treated + age", frame, groups="clinic")
    rows = {level: fraction(own.infected) for level, own in frame.groupby("treated")}
    rows["Yes"] += list(
        np.exp(result.summary_frame().loc["treated[T.Yes]", ["coef", "lower", "upper"]])
    )
    return result.table(percent=True), rows


def centres():
    """The model is saturated, so each centre's estimate adds a half to its own four cells."""
    frame, rows = studies.centres(), {}
    result = fit("FC", "died ~ arm * centre", frame)
    effects = result.effects("arm", ref="Placebo", by="centre").dropna().set_index("centre")
    for centre, own in frame.groupby("centre", observed=True):
        drug, placebo = (fraction(own.died[own.arm == arm]) for arm in ("Drug", "Placebo"))
        odds = [(events + 0.5) / (n - events + 0.5) for events, n, _ in (drug, placebo)]
        limits = effects.loc[centre, ["lower", "upper"]]
        rows[f"centre: {centre}"] = [*drug, *placebo, odds[0] / odds[1], *limits]
    return result.table(ref={"arm": "Placebo"}, percent=True), rows


LAYOUTS = [unmatched, matched_foods, safety, clustered, centres]


@pytest.fixture(scope="module")
def made():
    return {layout.__name__: layout() for layout in LAYOUTS}


def numbers_in(cells):
    """Each number, and half a unit in its last place."""
    text = re.sub(r"\$-\$|−", "-", " ".join(cells))
    text = re.sub(r"(?<=\d),(?=\d{3})", "", text)
    return [
        (float(x), 0.5001 * 10 ** -len(x.partition(".")[2])) for x in re.findall(r"-?[\d.]+", text)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("form", READERS)
@pytest.mark.parametrize("layout", [layout.__name__ for layout in LAYOUTS])
def test_every_number_in_every_format(made, layout, form):
    table, expected = made[layout]
    rows = csv.reader(io.StringIO(table.as_csv())) if form == "csv" else read(form, table)
    printed = {row[0].strip(): numbers_in(row[1:]) for row in rows if row}
    for label, values in expected.items():
        for (value, half), true in zip(printed[label], values, strict=True):
            assert value == approx(true, abs=half), label


def test_the_matched_screen_s_marks_and_notes(made):
    table = made["matched_foods"][0]
    rows, text = {row[0]: row for row in read("text", table)}, " ".join(table.notes)
    assert rows["Exposure"][1:3] == ["Exposed cases n/N (%)", "Exposed controls n/N (%)"]
    marked = {food for food in studies.FOODS if re.search("[†‡§]", " ".join(rows[food]))}
    frame = studies.matched_foods()
    separate = {food: fit("FC", f"case ~ {food}", frame, matched="set") for food in studies.FOODS}
    assert marked == {food for food, own in separate.items() if own.separation.terms}
    assert marked == {"Eggs", "Sprouts", "Tuna"} and rows["Sprouts"][3].endswith("§")
    for sentence in (
        "No cases among the exposed: the estimate and the lower limit",
        "No cases among the unexposed:",
        "20 cases and 40 controls in 20 matched sets.",
        "For Melon, 3 subjects (1 with missing values, and 2 in sets",
        "which leaves 19 matched sets.",
        "For Ham, 2 subjects with missing values were left out.",
    ):
        assert sentence in text


def test_des_with_two_missing_values():
    frame = datasets.des()
    frame.loc[[0, 5], "des"] = None
    table = ridgesep.table(screen("case ~ 1", frame, ["des"], matched="set"))
    assert read("text", table)[3][:3] == ["des", "5/6", "0/24 ‡"]
    text = " ".join(table.notes)
    assert "6 cases and 24 controls in 6 matched sets" in text and "10 subjects (2 with" in text
    assert "of 40" not in text


def test_an_unmatched_screen_counts_each_level_out_of_all_cases():
    frame = studies.unmatched()
    found = screen("case ~ age", frame, ["alcohol"], case_control=True)
    heavy = (frame.alcohol == "Heavy").groupby(frame.case).sum()
    rows = read("text", ridgesep.table(found))
    assert rows[1][1:3] == ["Cases n/N", "Controls n/N"]
    assert rows[4][:3] == ["alcohol: Heavy (vs Never)", f"{heavy[1]}/45", f"{heavy[0]}/135"]
    with pytest.raises(ValueError, match="case-control study has none"):
        screen("case ~ age", frame, ["alcohol"], case_control=True, measure="rr")


def test_eighteen_centres_take_a_line_each(made):
    table = made["centres"][0]
    rows = read("html", table)
    assert rows[0][1:4] == ["Drug, events/n (%)", "Placebo, events/n (%)", "OR (95% CI)"]
    assert rows[1][0] == "arm: Drug vs Placebo" and rows[20][0] == "Interaction with centre"
    assert len(table._sheet.lines) == 20
    assert "Adjusted for" not in " ".join(table.notes)
    assert "Drug: Events,Drug: n,Drug: %" in table.as_csv()
    figure = table.plot()
    assert (figure.get_size_inches() <= [7.21, 9.4]).all() and len(figure.axes) == 1
    points = next(line for line in figure.axes[0].lines if line.get_label() == "Adjusted")
    assert list(points.get_xdata()) == approx([row[6] for row in made["centres"][1].values()])
    # The comparisons between centres are not printed, but programs still find them.
    assert (table.frame.variable == "centre").sum() == 36


def test_centres_beside_a_crude_effect_and_other_variables():
    frame = studies.centres().query("centre.astype('str') < '08'").assign(old=lambda d: d.age > 60)
    result = fit("FC", "died ~ arm * centre + old", frame)
    rows = {row[0]: row[1:] for row in read("html", result.table(crude=True))}
    deaths = frame.groupby("arm").died.agg(["sum", "size"]).astype(str).agg("/".join, axis=1)
    assert rows["All subjects"][:2] == [deaths["Placebo"], deaths["Drug"]]
    assert rows["True"][0] == f"{frame.died[frame.old].sum()}/{frame.old.sum()}"
    assert "centre" not in rows
    assert "centre" in [row[0] for row in read("html", result.table(variables=["arm", "centre"]))]
