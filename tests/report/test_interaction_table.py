"""What the interaction table prints, says and draws."""

import io
import pickle
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from plain_interaction import EMPTY, ORAL, cells
from pytest import approx

from ridgesep import (
    ConvergenceWarning,
    DataWarning,
    firth_cox,
    firth_logit,
    firth_poisson,
    ridge_logit,
)

LABELS = {"a": "Smoking", "b": "Alcohol", ("a", 0): "no", ("a", 1): "yes"}


@pytest.fixture(scope="module")
def table():
    result = firth_logit("y ~ a * b", EMPTY, case_control=True).fit()
    return result.interaction("a", "b", labels=LABELS)


def lines(table):
    return [re.split(r"\s{2,}", line.strip()) for line in table.as_text().splitlines()]


def said(result, **options):
    return " ".join(result.interaction("a", "b", **options).notes)


def test_a_case_control_table(table):
    printed = lines(table)
    assert ["Smoking: no; Alcohol: 0", "10/33", "60/95", "Reference"] in printed
    assert ["Smoking: yes; Alcohol: 1", "9/33", "0/95 ‡", "109 (12.3–14,515)", "<0.001"] in printed
    assert ["yes vs no, at Alcohol: 1", "45.3 (4.58–6,171)", "<0.001"] in printed
    assert ["Multiplicative: ratio of ORs", "19.0 (1.47–2,768)", "0.021"] in printed
    assert ["Additive: RERI", "106 (9.21 to 14,511)", "<0.001"] in printed
    assert any(note.startswith("‡ Only cases: the estimate and the upper") for note in table.notes)


def test_every_format_has_the_numbers(table):
    for text in (table.as_html(), table.as_latex(), table.as_csv(), repr(table)):
        assert "9.21" in text
        assert "RERI" in text
    word, excel = io.BytesIO(), io.BytesIO()
    table.to_docx(word)
    assert "14,511" in zipfile.ZipFile(word).read("word/document.xml").decode()
    table.to_excel(excel)
    saved = pd.read_excel(excel, sheet_name="Numbers")
    assert saved.upper.to_numpy() == approx(table.frame.upper.to_numpy(), nan_ok=True)
    assert pickle.loads(pickle.dumps(table)).as_text() == table.as_text()


def drawn(figure):
    points = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
    return points, [text.get_text() for text in figure.texts]


def test_the_plot_shows_what_additivity_predicts(table):
    points, texts = drawn(table.plot())
    joint = table.frame.estimate[:4].to_numpy()
    assert points["Estimate"] == approx(joint[1:])
    assert points["Additivity"] == approx([joint[1] + joint[2] - 1])
    assert "106 (9.21 to 14,511)" in texts
    assert any(text.startswith("Additivity predicts the sum") for text in texts)
    assert not any("penalty" in text for text in drawn(table.plot(notes=False))[1])


def test_the_plot_of_differences_adds_them():
    table = firth_logit("y ~ a * b", EMPTY).fit().interaction("a", "b", measure="rd")
    figure = table.plot()
    assert figure.axes[0].get_xscale() == "linear"
    assert drawn(figure)[0]["Additivity"] == approx([8.5 / 29 + 6.5 / 22 - 2 * 10.5 / 71])


def test_an_additive_ratio_below_zero_is_printed_but_not_drawn():
    result = firth_logit("y ~ a * b", cells((20, 10), (5, 20), (5, 20), (3, 20))).fit()
    with pytest.warns(DataWarning, match="lower risk"):
        points, texts = drawn(result.interaction("a", "b").plot())
    assert not len(points["Additivity"])
    assert "−0.73" in texts
    assert "is not drawn" in " ".join(texts)


def test_only_a_cohort_with_a_common_outcome_is_pointed_to_risk_ratios():
    pointer = 'give measure="rr"'
    common = firth_logit("y ~ a * b", ORAL).fit()
    assert "common (58% in one category)" in said(common)
    assert pointer in said(common)
    assert pointer not in said(common, measure="rr")
    assert pointer not in said(firth_logit("y ~ a * b", ORAL, case_control=True).fit())
    rare = cells((3, 300), (4, 200), (4, 200), (6, 100))
    assert pointer not in said(firth_logit("y ~ a * b", rare).fit())
    # With its sampling weights, the same study has a rare outcome.
    weighted = firth_logit("y ~ a * b", ORAL, sample_weights=np.where(ORAL.y, 1, 100)).fit()
    assert pointer not in said(weighted)
    assert "larger of their two allowances" in said(weighted)


def test_each_family_has_its_own_words_and_counts():
    data = EMPTY.assign(t=1 + np.arange(128) % 7)
    hazards = firth_cox("Surv(t, y) ~ a * b", data).fit().interaction("a", "b")
    rates = firth_poisson("y ~ a * b", data, exposure="t").fit()
    assert "ratio of HRs" in hazards.as_text()
    assert "HR, hazard ratio" in hazards.notes[0]
    table = rates.interaction("a", "b", measure="rd", per_time=100)
    assert "RD, rate difference per 100 units" in table.notes[0]
    assert ["a: 0; b: 0", "10", "280", "3.57", "Reference"] in lines(table)
    for text in (hazards.as_text(), table.as_text(), rates.interaction("a", "b").as_text()):
        assert not re.search(r"odds|\bOR|‡|common|risk (?!due)", " ".join(text.split()))


def test_notes_on_the_model():
    data = ORAL.assign(z=np.arange(458) % 5, g=np.arange(458) % 2)
    result = firth_logit("y ~ a * b + z + a * g", data).fit()
    table = result.interaction("a", "b", at={"g": 1})
    assert "All rows are for g: 1. Adjusted for z." in table.notes
    assert lines(table)[4][:2] == ["a: 0; b: 0", "1/11"]
    assert "Adjusted for z and g. Risks are standardized to all" in said(result, measure="rd")

    posterior = ridge_logit("y ~ a * b", ORAL).fit(log_f=2, estimate="mean")
    assert "RERI and AP are posterior medians" in said(posterior)
    assert "CrI, credible interval" in said(posterior)
    assert "own coding" not in said(posterior)
    prior = ridge_logit("y ~ a * b", ORAL.assign(a=1 - ORAL.a)).fit(log_f=2)
    assert "The prior is on the model's own coding of a" in said(prior, ref={"a": 1})


def test_a_number_has_no_counts():
    data = ORAL.assign(age=40 + 20 * ORAL.a + np.arange(458) % 9)
    table = firth_logit("y ~ age * b", data).fit().interaction("age", "b", at={"age": [45, 65]})
    assert lines(table)[1] == ["Comparison", "Estimate (95% CI)", "p"]
    assert ["age = 45; b: 0", "Reference"] in lines(table)


def test_a_pulled_difference_is_noted():
    result = firth_logit("y ~ a * b", cells((2, 400), (0, 12), (4, 300), (6, 60))).fit()
    notes = said(result, measure="rd")
    # These are 6.5/67 − 0.5/13, and 6/66 − 0/12.
    assert "For b (1 vs 0, at a: 1) it gives 0.06, against 0.09 without a penalty." in notes


@pytest.mark.slow
def test_a_posterior_with_two_equal_branches_is_withheld():
    model = ridge_logit("y ~ a * b", cells((6, 30), (3, 4), (3, 4), (40, 30)))
    with pytest.warns(ConvergenceWarning, match="posterior of 'RERI"):
        table = model.fit(log_f=2, estimate="median").interaction("a", "b")
    assert ["Additive: RERI", "NE", "NE"] in lines(table)
    assert "the posterior could not be approximated" in table.notes[-1]
    assert model.fit(log_f=2).interaction("a", "b").frame.iloc[1:].notna().all(axis=None)
