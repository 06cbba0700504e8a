"""The outbreak's and the safety table: read back from each format, against separate fits."""

import csv
import io
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from cases import fit
from pytest import approx
from report.test_table_formats import READERS, read

import ridgesep
from ridgesep import screen

FOODS = ["egg", "ham", "milk", "cake", "oysters"]
EVENTS = ["rash", "fever", "cough", "stroke"]


@pytest.fixture(scope="module")
def guests():
    rng, n = np.random.default_rng(2), 80
    ate = pd.DataFrame(rng.random((n, 5)) < [0.5, 0.4, 0.1, 0.5, 0], columns=FOODS)
    ill = rng.random(n) < np.where(ate.egg, 0.8, 0.15)
    frame = ate.assign(ill=ill, milk=ate.milk & ~ill).apply(
        lambda c: c.map({True: "Y", False: "N"})
    )
    frame = frame.assign(age=rng.integers(5, 80, n), glasses=rng.integers(4, size=n))
    frame.loc[:2, "cake"], frame.loc[5, "age"] = None, np.nan
    return frame.assign(room=rng.choice(list("abc"), n), family=np.arange(n) // 4)


@pytest.fixture(scope="module")
def trial():
    rng, n = np.random.default_rng(3), 400
    frame = pd.DataFrame(rng.random((n, 4)) < [0.1, 0.03, 0.02, 0], columns=EVENTS) * 1.0
    arm = pd.Categorical(rng.choice(["placebo", "drug"], n), ["placebo", "drug"])
    frame = frame.assign(arm=arm, age=rng.integers(40, 80, n), male=rng.integers(2, size=n))
    return frame.assign(
        cough=frame.cough * (arm == "drug"), fever=frame.fever.mask(frame.index < 7)
    )


@pytest.fixture(scope="module")
def outbreak(guests):
    return screen("ill ~ age", guests, FOODS, measure="rr")


@pytest.fixture(scope="module")
def safety(trial):
    return screen("~ 1", trial, ["arm"], outcomes=EVENTS, measure="rd")


def printed_numbers(form, table, label):
    """Each number in a row, and half a unit in its last place."""
    rows = csv.reader(io.StringIO(table.as_csv())) if form == "csv" else read(form, table)
    (row,) = (row for row in rows if row and row[0] == label)
    text = re.sub(r"\$-\$|−", "-", " ".join(row[1:]))
    return [
        (float(x), 0.5001 * 10 ** -len(x.partition(".")[2])) for x in re.findall(r"-?[\d.]+", text)
    ]


def expected_numbers(frame, outcome, name, formula, measure):
    used = frame.dropna(subset=[outcome, name, *re.findall("age", formula)])
    ill, exposed = used[outcome].isin(["Y", 1]), used[name].isin(["Y", "drug"])
    found = []
    for own in (ill[exposed], ill[~exposed]):
        found += [own.sum(), len(own), *[100 * own.mean()] * bool(len(own))]
    if exposed.any() and ill.any():
        row = (
            fit("FC", f"{outcome} {formula} + {name}", frame).effects(name, measure=measure).iloc[1]
        )
        found += [
            *row["estimate":"upper"] * (100 if measure == "rd" else 1),
            max(row.pvalue, 0.001),
        ]
    return found


@pytest.fixture(scope="module")
def both(guests, trial, outbreak, safety):
    foods = {name: expected_numbers(guests, "ill", name, "~ age", "rr") for name in FOODS}
    events = {name: expected_numbers(trial, name, "arm", "~ 1", "rd") for name in EVENTS}
    pairs = (outbreak.sort_values("pvalue"), foods), (safety, events)
    return [(ridgesep.table(found, percent=True), rows) for found, rows in pairs]


@pytest.mark.slow
@pytest.mark.parametrize("form", READERS)
def test_every_number_in_every_format_is_that_of_a_separate_fit(both, form):
    for table, rows in both:
        for label, expected in rows.items():
            found = printed_numbers(form, table, label)
            assert len(found) == len(expected)
            for (value, half), true in zip(found, expected, strict=True):
                assert value == approx(true, abs=half)


def test_the_outbreak_s_table(guests, outbreak):
    labels = {"egg": "Egg salad", "ill": "gastroenteritis", "age": "Age", "cake": "Cake"}
    table = ridgesep.table(outbreak.sort_values("estimate", ascending=False), labels=labels)
    rows, text = read("text", table), " ".join(table.notes)
    assert rows[1] == ["Exposure", "Exposed", "Unexposed", "Adjusted RR (95% CI)", "p"]
    assert [rows[3][0], rows[7][0], rows[7][-1]] == ["Egg salad", "oysters", "None exposed"]
    ill = (guests.dropna(subset="age").ill == "Y").sum()
    for sentence in (
        f"Outcome: gastroenteritis, in {ill} of 79 subjects.",
        "Excluded: 1 subject with missing values (Age, 1).",
        "Missing values (Cake, 3)",
        "Each exposure has its own model, adjusted for Age.",
        "† No events: the estimate and the lower limit rest on the penalty.",
        "not adjusted for the number of comparisons (4).",
    ):
        assert sentence in text
    assert list(table.frame.exposure[:1]) == ["egg[T.Y]"]
    assert table.frame.upper[0] == outbreak.estimate_upper["egg[T.Y]"]


def test_a_filtered_table_says_only_what_concerns_its_rows(outbreak):
    text = " ".join(ridgesep.table(outbreak.query("qvalue < 1e-3")).notes)
    assert "comparisons (4, of which 1 is shown)" in text
    assert "†" not in text and "cake" not in text and "#" not in text


def test_the_safety_table(trial, safety):
    table = ridgesep.table(safety, percent=True, labels={"arm": {"drug": "Drug X"}})
    rows, text = read("text", table), " ".join(table.notes)
    assert rows[1] == ["Outcome", "Drug X", "placebo", "RD, % points (95% CI)", "p"]
    assert rows[6][0::3] == ["stroke", "No events"]
    assert rows[5][2].endswith("†") and "#" not in rows[5][3] + text
    assert "arm: Drug X is compared with placebo." in text
    assert "with no adjustment" in text and "standardized" not in text
    assert table.frame.estimate[0] == safety.estimate.iloc[0]
    assert "Drug X: Events,Drug X: n,Drug X: %" in table.as_csv()
    (ax,) = table.plot(xlim=(-5, 20)).axes
    points = next(line for line in ax.lines if line.get_label() == "Estimate")
    assert list(points.get_xdata()) == approx(list(100 * safety.estimate.dropna()))


@pytest.mark.parametrize("coding", [{"placebo": 1, "drug": 2}, {"placebo": "A", "drug": "B"}])
def test_an_outcome_that_only_one_arm_was_asked_about(trial, coding):
    asked = trial.rash.where(trial.arm == "placebo")
    frame = trial.assign(arm=[coding[arm] for arm in trial.arm], asked=asked)
    found = screen("~ 1", frame, "arm", outcomes=["asked", "rash"], ref=coding["placebo"])
    rows = read("text", ridgesep.table(found))
    assert [title[-1] for title in rows[1][1:3]] == [str(coding["drug"]), str(coding["placebo"])]
    assert rows[3] == ["asked", "0/0", f"{asked.sum():g}/{asked.count()}", "None exposed"]


def test_levels_slopes_and_failures(guests):
    frame = guests.assign(twin=2 * guests.age)
    found = screen("ill ~ age", frame, ["room", "glasses", "twin"])
    table = ridgesep.table(found, labels={("room", "a"): "hall", "room[T.c]": "Garden"})
    rows = read("text", table)[3:7]
    assert [row[0] for row in rows] == ["room: b (vs hall)", "Garden", "glasses, per unit", "twin"]
    assert [len(row) for row in rows] == [5, 5, 3, 2]
    assert rows[3][1] == "Not estimable"
    assert "twin: 'twin' is collinear with 'age' in the rows used." in table.notes


def test_several_outcomes_and_exposures(trial):
    found = screen("~ age", trial, ["arm", "male"], outcomes=EVENTS[:2])
    first = [row[0] for row in read("text", ridgesep.table(found))[3:9]]
    assert first == [n for y in EVENTS[:2] for n in (y, "arm: drug (vs placebo)", "male")]
    assert "Outcome: fever, in" in str(ridgesep.table(found.loc["fever"]))
    assert "Exposure: male." in " ".join(ridgesep.table(found.xs("male", level=1)).notes)
    assert str(ridgesep.table(found.reset_index())) == str(ridgesep.table(found))


@pytest.mark.filterwarnings("ignore::ridgesep.RidgesepWarning")
@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"method": "ML"}, "without a penalty there is no estimate (NE)", "rest on the penalty"),
        ({"method": "A"}, "each model's own λ", "Firth"),
        ({"method": "logF1", "alpha": 0.1}, "log-F(1, 1) prior", "95%"),
        ({"method": {"prior_or": (2, 9)}}, "decides the test of egg", "test of age"),
        ({"freq_weights": np.full(80, 1.5)}, "The weights are fractions", "subject with"),
        ({"groups": "family"}, "20 clusters", "subjects"),
        ({"groups": np.arange(80) // 20}, "so few clusters", "subjects"),
    ],
)
def test_the_notes_are_those_of_the_fits(guests, options, said, unsaid):
    text = " ".join(str(ridgesep.table(screen("ill ~ age", guests, FOODS, **options))).split())
    assert said in text and unsaid not in text


def test_one_cluster_is_not_blamed_on_the_search(guests):
    found = screen("ill ~ 1", guests.assign(own=guests.family == 3), ["own"], groups="family")
    assert "one cluster alone" in found.error["own"]
    assert "¶ No interval: one cluster alone identifies this effect." in ridgesep.table(found).notes


def test_the_record_survives_storage(outbreak):
    assert str(ridgesep.table(pickle.loads(pickle.dumps(outbreak)))) == str(
        ridgesep.table(outbreak)
    )
    # Parquet keeps attrs as JSON.
    assert json.loads(json.dumps(outbreak.attrs)) == outbreak.attrs


def test_a_frame_that_does_not_say_how_it_was_made(guests, outbreak):
    other = screen("ill ~ 1", guests, ["room"], measure="rr")
    forged = other.copy()
    forged.attrs = outbreak.attrs
    for frame in (
        pd.read_csv(io.StringIO(outbreak.to_csv()), index_col=0),
        pd.concat([outbreak, other]),
        outbreak.round(2),
        outbreak.assign(estimate=1 / outbreak.estimate),
        outbreak.set_axis(outbreak.index[::-1]),
        outbreak.drop(columns="ref_n"),
        forged,
    ):
        with pytest.raises(ValueError, match=r"Give the frame that screen\(\) returned"):
            ridgesep.table(frame)
    with pytest.raises(ValueError, match="no rows"):
        ridgesep.table(outbreak[:0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "or"}, "has measure='rr'"),
        ({"alpha": 0.1}, "has alpha=0.05"),
        ({"crude": True}, "no adjusters"),
        ({"ref": {"egg": "Y"}}, "Give ref= to screen"),
        ({"labels": {"eggs": "Egg"}}, "Did you mean 'egg'"),
    ],
)
def test_bad_requests(outbreak, options, message):
    with pytest.raises(ValueError, match=message):
        ridgesep.table(outbreak, **options)
