"""The recipes in docs/input.md, on files with value labels and missing codes."""

import re

import numpy as np
import pandas as pd
import pytest
from cases import ROOT
from pytest import approx

from ridgesep import firth_logit

(RECIPES,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs/input.md").read_text("utf-8"), re.DOTALL)
STATA, SPSS, EXCEL = RECIPES.split("\n\n")[1:]
SMOKING = {1: "never", 2: "former", 3: "current"}
LABELS = {"smoking": "Smoking status", "age": "Age in years"}
RNG = np.random.default_rng(0)
CODED = pd.DataFrame(
    {
        "y": RNG.integers(2, size=40),
        "smoking": [*RNG.integers(1, 4, 39), 9],
        "age": [999, 9, *RNG.integers(30, 80, 38)],
    }
)
CLEAN = CODED[1:-1].assign(
    smoking=pd.Categorical(CODED.smoking[1:-1].map(SMOKING), SMOKING.values())
)


@pytest.fixture(autouse=True)
def in_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(recipe, name, **names):
    exec(recipe, names := {"pd": pd, **names})
    found, expected = (firth_logit("y ~ .", frame).fit() for frame in (names[name], CLEAN))
    assert dict(found.params) == approx(dict(expected.params))
    return names


def test_stata():
    frame = CODED.replace({"smoking": {9: np.nan}, "age": {999: np.nan}})
    frame.to_stata(
        "trial.dta", write_index=False, value_labels={"smoking": SMOKING}, variable_labels=LABELS
    )
    assert follow(STATA, "stata")["stata_labels"].items() >= LABELS.items()


def test_stata_with_a_lettered_missing_value():
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = CODED.astype(object).replace({"smoking": {9: "a"}, "age": {999: "b"}})
    pyreadstat.write_dta(
        frame,
        "trial.dta",
        variable_value_labels={"smoking": {**SMOKING, "a": "refused"}},
        missing_user_values={"smoking": ["a"], "age": ["b"]},
    )
    follow(STATA, "stata")


def test_spss():
    pyreadstat = pytest.importorskip("pyreadstat")
    pyreadstat.write_sav(
        CODED,
        "trial.sav",
        column_labels=LABELS,
        variable_value_labels={"smoking": {**SMOKING, 9: "refused"}, "age": {999: "unknown"}},
        missing_ranges={"smoking": [9], "age": [999]},
    )
    assert follow(SPSS, "spss", pyreadstat=pyreadstat)["spss_labels"] == LABELS


def test_excel():
    pytest.importorskip("openpyxl")
    CODED.to_excel("trial.xlsx", index=False)
    follow(EXCEL, "excel")
