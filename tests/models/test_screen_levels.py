"""What a screen compares with what, and whether its table says so truly."""

import warnings

import numpy as np
import pandas as pd
import pytest
from cases import fit
from pytest import approx

from ridgesep import DataWarning, screen, table

ATE = np.arange(80) < 40
ILL = 1 * ((np.arange(80) < 30) | (np.arange(80) >= 75))


def cake(yes, no):
    return pd.DataFrame({"ill": ILL, "cake": np.where(ATE, yes, no)})


def lines(found, **options):
    sheet = table(found, **options)._sheet
    rows = [[line.label, *map(str, line.cells)] for line in sheet.lines]
    return [column.title for column in sheet.columns], rows


@pytest.mark.parametrize(
    ("frame", "no", "heading"),
    [
        (cake("Yes", "No").astype({"cake": pd.CategoricalDtype(["Yes", "No"])}), "No", "Exposed"),
        (cake("exposed", "unexposed"), "unexposed", "Exposed"),
        (cake(1, 2), 2, "Compared"),
        (cake(1.0, 2.0), 2, "Compared"),
        (cake("Drug", "Placebo"), "Placebo", "Compared"),
        (cake("ate", "did not eat"), "did not eat", "Compared"),
    ],
)
def test_a_reference_that_is_the_wrong_way_round(frame, no, heading):
    with pytest.warns(DataWarning, match=f"give ref={{'cake': {no!r}}}"):
        found = screen("ill ~ 1", frame, ["cake"], measure="rr")
    titles, rows = lines(found)
    assert found.estimate.iloc[0] == approx(5.5 / 30.5)
    assert titles[:2] == ["Compared", "Reference"] and rows[0][0].startswith(f"cake: {no} (vs ")
    for ref in (no, str(no), {"cake": no}):
        found = screen("ill ~ 1", frame, ["cake"], measure="rr", ref=ref)
        titles, rows = lines(found)
        assert found.estimate.iloc[0] == approx(5.545455, abs=1e-6)
        assert titles[0] == heading and rows[0][1:3] == ["30/40", "5/40"]


@pytest.mark.parametrize("pair", [(1, 0), (True, False), ("Y", "N"), ("yes", "no")])
def test_yes_and_no_need_no_ref_but_can_be_turned(pair):
    assert lines(screen("ill ~ 1", cake(*pair), ["cake"]))[0][:2] == ["Exposed", "Unexposed"]
    turned = screen("ill ~ 1", cake(*pair), ["cake"], ref=pair[0])
    assert turned.estimate.iloc[0] == approx(5.5 * 10.5 / (35.5 * 30.5))
    assert lines(turned)[0][0] == "Compared"


def test_a_prior_rests_on_the_reference_that_was_chosen():
    frame = pd.DataFrame(
        {"ill": ILL, "room": np.resize(list("abc"), 80), "age": np.arange(80) % 11}
    )
    found = screen("ill ~ 1", frame, ["room", "age"], ref="b", method={"log_f": 2})
    separate = fit({"log_f": 2}, "ill ~ C(room, Treatment('b'))", frame).summary_frame()
    assert list(found.index) == ["room[T.a]", "room[T.c]", "age"]
    columns = ["coef", "lower", "upper"]
    assert found[columns].to_numpy()[:2] == approx(separate[columns].to_numpy()[1:], abs=1e-6)


def test_each_spelling_names_its_level():
    frame = cake("Y", "N")
    frame.loc[[0, 1, 35], "cake"] = "y"
    with pytest.warns(DataWarning, match="letter case"):
        found = screen("ill ~ 1", frame, ["cake"])
    assert [row[0] for row in lines(found)[1]] == ["cake: Y (vs N)", "cake: y (vs N)"]
    assert lines(found[1:])[1][0][0] == "cake: y (vs N)"


def test_a_food_that_nobody_ate_is_not_called_all_exposed():
    frame = cake(1, 2).assign(ham=2)
    rows = lines(screen("ill ~ 1", frame, ["cake", "ham"], ref=2))[1]
    assert rows[1][:4] == ["ham: only 2", "0/0", "35/80", "No comparison"]


def test_a_code_outside_the_subset_leaves_two_levels():
    frame = cake(1, 2)
    frame.loc[79, "cake"] = 9
    found = screen("ill ~ 1", frame, ["cake"], subset=frame.cake < 9, ref={"cake": 2})
    assert list(found.iloc[0][["events", "n", "ref_n"]]) == [30, 40, 39]


@pytest.mark.parametrize(
    ("ref", "message"),
    [
        ("no", "not a level of any exposure. Choose from 'N'"),
        ({"cake": "no"}, "not one of its levels"),
        ({"cakes": "N"}, "Did you mean 'cake'"),
        ({"age": 3}, "fitted as a slope"),
        (["N"], "Give one level"),
    ],
)
def test_a_bad_ref(ref, message):
    with pytest.raises(ValueError, match=message):
        screen("ill ~ 1", cake("Y", "N").assign(age=np.arange(80)), ["cake", "age"], ref=ref)


@pytest.mark.parametrize(
    ("scale", "codes"),
    [([0, 1], [9]), ([1, 2], [8, 9]), ([1, 2, 3, 4], [9]), ([0, 1], [-1]), ([0, 1, 2], [-1])],
)
def test_a_stray_code_is_marked(scale, codes):
    values = np.append(np.resize(scale, 76), np.resize(codes, 4))
    with pytest.warns(DataWarning, match="only a few whole values"):
        found = screen("ill ~ 1", pd.DataFrame({"ill": ILL, "dose": values}), ["dose"])
    assert "* Fitted as a slope" in str(table(found))


@pytest.mark.parametrize("scale", [[0, 1, 2], [1, 2, 3, 4], [1, 2, 4, 8], [-1, 0, 1], [5, 6, 7]])
def test_an_ordinary_dose_is_not(scale):
    frame = cake(1, 0).assign(dose=np.resize(scale, 80))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "*" not in str(table(screen("ill ~ 1", frame, ["dose"])))
        screen("ill ~ dose", frame, ["cake"])


def test_pairs_are_separated_though_no_count_is_zero():
    exposed = [1, 0] * 4 + [1, 1] * 2 + [0, 0] * 2
    frame = pd.DataFrame({"case": [1, 0] * 8, "x": exposed, "set": np.arange(16) // 2})
    found = screen("case ~ 1", frame, ["x"], matched="set")
    assert lines(found)[1][0][1:4] == ["6/8", "2/8", "9.00 (0.96–1,193) §"]
    assert "§ The data are separated" in " ".join(table(found).notes)


def test_rare_doses_among_many_unexposed():
    frame = cake(1, 0).assign(ill_only=0, mixed=0, opposed=0)
    frame.loc[[0, 1, 2], "ill_only"] = [1, 2, 2]
    frame.loc[[3, 4, 50], "mixed"] = [1, 2, 2]
    frame.loc[[5, 6, 51], "opposed"] = [1, 2, -1]
    frame["opposed"] *= 1.5
    rows = lines(screen("ill ~ cake", frame, ["ill_only", "mixed", "opposed"]))[1]
    assert ["§" in row[1] for row in rows] == [True, False, True]


@pytest.mark.parametrize("many_outcomes", [False, True])
def test_rows_fitted_together_are_separated_when_their_own_fits_are(many_outcomes):
    rng, seen = np.random.default_rng(0), set()
    names = [f"v{k}" for k in range(14)]
    frame = pd.DataFrame(1 * (rng.random((40, 14)) < 0.12), columns=names)
    frame = frame.assign(z=1 * (np.arange(40) < 6), w=np.arange(40) % 2)
    if many_outcomes:
        found = screen("~ z", frame, ["w"], outcomes=names)
    else:
        # One event alone keeps the coefficient of z finite, and some exposures take it away.
        frame["w"] = np.where(frame.z, frame.index == 0, frame.w)
        frame.loc[0, names[:4]] = 1
        frame["v0"] = np.where(frame.z, frame.v0, 0)
        frame["v1"] = np.where(frame.z, 1, 0) * (frame.index < 2)
        frame["v5"] *= np.resize([1, 2, 2, 3], 40)
        found = screen("w ~ z", frame, names)
    for k, name in enumerate(names):
        if found.error.iloc[k]:
            continue
        outcome, exposure = (name, "w") if many_outcomes else ("w", name)
        terms = fit("FC", f"{outcome} ~ z + {exposure}", frame).separation.terms
        notes = " ".join(table(found[k : k + 1]).notes)
        said = "no finite coefficient" in notes, "some effect of z" in notes
        assert said == (exposure in terms, "z" in terms), name
        seen.add(said)
    assert len(seen) >= 3
