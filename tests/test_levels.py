"""A level that is probably a typo is pointed out, and real levels are not."""

import numpy as np
import pandas as pd
import pytest

from ridgesep import DataWarning, firth_logit


def model(rare, common, counts=(1, 30), formula="y ~ g"):
    g = np.repeat(np.array([rare, common, common * 2], dtype=object), [*counts, 10])
    return firth_logit(formula, pd.DataFrame({"g": g, "y": np.arange(len(g)) % 2}))


@pytest.mark.parametrize(
    ("rare", "common"),
    [
        *[(rare, "north") for rare in ("north.", "nroth", "nort", "norrth", "nirth", "nrth")],
        *[(rare, "north") for rare in ("Nroth", "nor th", '"north"', "<b>north</b>", "north?")],
        ("\uff4e\uff4f\uff52\uff54\uff48", "north"),
        ("n\u043erth", "north"),
        ("north\nmoved in May", "north"),
        ("yse", "yes"),
        ("femal", "female"),
        ("Sao Paulo", "São Paulo"),
        ("non smoker", "non-smoker"),
        ("stage  II", "stage II"),
        ("stgae II", "stage II"),
        ("type1", "type 1"),
        ("Case Westren", "Case Western"),
        (b"nroth", b"north"),
    ],
    ids=ascii,
)
def test_a_typo_is_named_with_the_level_that_was_meant(rare, common):
    with pytest.warns(DataWarning, match="mistyped") as caught:
        assert len(model(rare, common).exog_names) == 3
    assert len(caught) == 1
    assert f"{rare!r} (1 subject) beside {common!r} (30)" in str(caught[0].message)


@pytest.mark.parametrize(
    "pair",
    """stage II/stage III, type 1/type 2, stage IIIa/stage IIIb, stage III/stage IIIa, VII/VIII,
    arm A/arm B, armA/armB, arma/armb, ER+/ER-, A/A+, A/AB, T1a/T1b, male/female, no/na2,
    typical/atypical, Gambia/Zambia, Iran/Iraq, right/light, Niger/Nigeria, 1.5 mg/15 mg,
    .5 mg/5 mg, age <5/age >5, grade 1-2/grade 12, microscopic/macroscopic, BRCA1/BRCA2,
    hyper/hypo, 北京市区/北海市区, C50.1/C50.2, dose 10/dose 100, HBV/HCV, NSTEMI/STEMI,
    NSCLC/SCLC, mRNA/miRNA""".replace("\n   ", "").split(", "),
)
def test_real_levels_that_are_alike(pair, recwarn):
    first, second = pair.split("/")
    model(first, second)
    model(second, first)
    assert [str(warning.message) for warning in recwarn] == []


def test_only_a_rare_level_is_taken_for_a_slip():
    assert len(model("Iceland", "Ireland", (10, 30)).exog_names) == 3
    with pytest.warns(DataWarning, match=r"'north\.'"):
        model("north.", "north", (30, 30), "y ~ C(g)")


def test_rarity_is_counted_in_subjects():
    frame = pd.DataFrame({"g": ["north", "nroth", "south"], "k": [20, 1, 9], "m": [25, 0, 9]})
    with pytest.warns(DataWarning, match=r"'nroth' \(1 subject\) beside 'north' \(45\)"):
        firth_logit("k + m ~ g", frame)
