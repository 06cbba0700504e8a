"""The note on Firth's pull speaks of the quantity shown, and quotes its value without a penalty."""

import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import REFERENCE, fit, random_frame, table
from pytest import approx

import ridgesep
from ridgesep._families.binomial.binomial_family import BinomialFamily
from ridgesep._families.binomial.risk_measures import RISK, RISK_DIFFERENCE
from ridgesep._inference.effects.firth_pull import pull_notes

EVEN, UNEVEN = table((1, 1, 49), (0, 0, 50)), table((1, 1, 29), (0, 4, 366))


def prose(shown):
    return " ".join(str(shown).split())


def everywhere(frame, measure):
    result = fit("FC", "y ~ x", frame)
    figure = result.plot_effects("x", measure=measure)
    plotted = " ".join(text.get_text() for text in figure.findobj(plt.Text))
    plt.close(figure)
    screened = ridgesep.table(ridgesep.screen("y ~ 1", frame, ["x"], measure=measure), digits=3)
    shown = [result.effects("x", measure=measure), result.table(measure=measure, digits=3)]
    if measure == "rd":
        shown.append(result.get_margeff(dummy=True).summary())
    return list(map(prose, [*shown, plotted, screened]))


def quoted(text):
    found = re.search(r"it gives (\S+), against (\S+) without a penalty", text)
    return [float(figure) for figure in found.groups()]


@pytest.mark.parametrize("measure", ["rd", "rr"])
def test_pulls_that_cancel_get_no_note(measure):
    assert not any("1/2" in text for text in everywhere(EVEN, measure))


@pytest.mark.parametrize(("measure", "compare"), [("rd", np.subtract), ("rr", np.divide)])
def test_a_small_arm_gets_the_figure_of_its_counts(measure, compare):
    expected = [compare(1.5 / 31, 4.5 / 371), compare(1 / 30, 4 / 370)]
    for text in everywhere(UNEVEN, measure):
        assert quoted(text) == approx(expected, rel=0.03)


def test_a_risk_and_a_ratio_with_no_events():
    assert quoted(prose(fit("FC", "y ~ x", EVEN).risks("x"))) == [0.0098, 0]
    # Firth's ratio is above 1, though nobody who was exposed had the event.
    for text in everywhere(table((1, 0, 30), (0, 4, 366)), "rr"):
        assert quoted(text) == approx([0.5 / 31 / (4.5 / 371), 0], rel=0.03)


def test_a_marginal_slope_is_compared_with_the_same_slope():
    result = fit("FC", "y ~ x", UNEVEN)
    plain = smf.logit("y ~ x", UNEVEN).fit(disp=0).get_margeff().margeff[0]
    margins = result.get_margeff()
    assert quoted(prose(margins.summary())) == approx([margins.margeff[0], plain], rel=0.03)
    assert "1/2" not in prose(fit("FC", "y ~ x", EVEN).get_margeff().summary())


def test_only_plain_firth_s_risks_get_the_note():
    assert "1/2" not in prose(fit("FLAC", "y ~ x", UNEVEN).effects("x", measure="rd"))
    assert "1/2" not in prose(fit("FC", "y ~ x", UNEVEN).effects("x"))


def test_adjusted_figures_are_those_of_statsmodels():
    spoken = 0
    for seed in range(30):
        frame = random_frame(seed, 30)
        result = fit("FC", "y ~ a + b + c", frame)
        if result.separation.kind != "none":
            continue
        plain = smf.logit("y ~ a + b + c", frame).fit(disp=0)
        for note in pull_notes([result._estimate], "b", RISK, at=[0, 3]):
            spoken += 1
            expected = plain.predict(frame.assign(b=note.values["level"])).mean()
            assert note.values["unpenalized"] == approx(expected)
    assert spoken >= 3


def test_a_value_that_the_data_leave_open_is_not_quoted():
    result = fit("FC", "y ~ x", pd.DataFrame({"x": [1, 2, 3, 7, 8, 9], "y": [0, 0, 0, 1, 1, 1]}))
    assert "1/2" not in prose(result.risks("x", at=[4, 6]))
    assert quoted(prose(result.risks("x", at=[4, 2.5])))[1] == 0


@pytest.mark.parametrize("measure", ["risk", "rd", "rr"])
def test_a_pooled_note_quotes_the_pooled_estimate(measure):
    frames = [UNEVEN, table((1, 1, 19), (0, 4, 376))]
    pooled = ridgesep.pool(fit("FC", "y ~ x", frame) for frame in frames)
    (note,) = pull_notes(
        pooled._profiler.estimates, "x", BinomialFamily().measure(measure, or_mean=True)
    )
    shown = pooled.risks("x") if measure == "risk" else pooled.effects("x", measure=measure)
    assert note.values["firth"] == approx(shown.estimate[1])


def test_a_table_finds_the_row_whatever_its_labels():
    common = table((1, 20, 30), (0, 15, 35))
    frame = pd.concat([common.assign(s="a"), UNEVEN.assign(s="a (vs 0). b")], ignore_index=True)
    result = fit("FC", "y ~ x * s", frame)
    (note,) = pull_notes([result._estimate], "x", RISK_DIFFERENCE, by="s")
    assert (note.values["subgroup"], note.values["level"]) == (("a (vs 0). b",), 1)
    labels = {"s": {"a (vs 0). b": "North"}}
    text = " ".join(result.table(variables=["x"], measure="rd", labels=labels).notes)
    assert re.search(r"For [^.]*North[^.]* it gives", text)


@pytest.mark.parametrize("name", ["uneven", "even", "adjusted"])
def test_a_screen_made_by_release_0_3_1(name):
    saved = json.loads((REFERENCE / "saved_screens.json").read_text())[name]
    frame = pd.DataFrame([saved["row"]], pd.Index(["x"], name="exposure"))
    frame.attrs = saved["attrs"]
    text = prose(ridgesep.table(frame, digits=3))
    assert "FLAC" not in text
    if name == "uneven":
        assert quoted(text) == [0.036, 0.023]
    else:
        assert "#" not in text


def test_a_screen_marks_each_row_and_quotes_the_largest_gap():
    frame = UNEVEN.assign(few=1 * UNEVEN.index.isin(range(10)), half=UNEVEN.index % 2)
    shown = ridgesep.table(ridgesep.screen("y ~ 1", frame, ["x", "few", "half"], measure="rd"))
    assert prose(shown).count("#") == 3 and "For few it" in prose(shown)
    assert quoted(prose(shown)) == approx([1.5 / 11 - 4.5 / 391, 1 / 10 - 4 / 390], abs=0.005)
