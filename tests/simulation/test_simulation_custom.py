"""Scenarios from the user's own covariates."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ridgesep.simulation import CustomScenario, Scenario, load, run, summarize

COVARIATES = pd.DataFrame(
    {"exposed": [True, False, False, False], "age": [30, 40, 50, 60], "site": list("abab")}
)
EFFECTS = {"exposed": 1.0, "age": 0.02}


def rates(formula, data):
    return SimpleNamespace(params=data.mean())


def test_without_n_only_the_outcome_is_drawn():
    scenario = CustomScenario(COVARIATES, {"age": 0.0, "exposed": 200.0, "Intercept": -100.0})
    assert scenario.formula == "y ~ age + exposed"
    assert scenario.true_params.to_dict() == {"Intercept": -100, "age": 0, "exposed": 200}
    assert scenario.draw(0).to_dict("list") == {
        "y": [1, 0, 0, 0],
        "age": [30, 40, 50, 60],
        "exposed": [1, 0, 0, 0],
    }


def test_with_n_whole_rows_are_drawn_and_events_have_the_assumed_risk():
    effects = {"Intercept": np.log(1 / 4), "exposed": np.log(4), "age": 0}
    data = CustomScenario(COVARIATES, effects, N=20_000).draw(0)
    assert ((data["age"] == 30) == (data["exposed"] == 1)).all()
    risk = data.groupby("exposed")["y"]
    assert (abs(risk.mean() - [0.2, 0.5]) < 4 * risk.sem()).all()


def test_event_rate_sets_the_intercept():
    # Odds of 1/4 for three subjects and of 1 for the fourth.
    scenario = CustomScenario(COVARIATES, {"exposed": np.log(4)}, event_rate=(3 * 0.2 + 0.5) / 4)
    assert scenario.true_params["Intercept"] == pytest.approx(np.log(1 / 4), abs=1e-6)


def test_runs_beside_a_scenario_of_the_paper(tmp_path):
    own = CustomScenario(COVARIATES, EFFECTS, N=30, event_rate=0.3, name="trial")
    table = run([own, Scenario(7, 80, 0, True)], rates, n_rep=2, out=tmp_path / "out.csv")
    pd.testing.assert_frame_equal(load(tmp_path / "out.csv"), table, check_exact=True)
    summary = summarize(table)
    assert summary["term"].tolist() == ["exposed", "age", "x1", "x2"]
    assert summary.loc[0, ["scenario", "K", "N", "true"]].tolist() == ["trial", 2, 30, 1.0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariates": COVARIATES.assign(age=[30, 40, 50, 61])}, "covariates"),
        ({"true_params": {"exposed": 2.0, "age": 0.02}}, "true_params"),
        ({"N": 31}, r"\['N'\] is 30 in the file and 31 now"),
    ],
)
def test_file_of_another_scenario_with_the_same_name_is_refused(change, message, tmp_path):
    options = {"covariates": COVARIATES, "true_params": EFFECTS, "N": 30, "event_rate": 0.3}
    for n_rep in (1, 2):
        run(CustomScenario(**options), rates, n_rep, out=tmp_path / "out.csv")
    with pytest.raises(ValueError, match=message):
        run(CustomScenario(**options | change), rates, 2, out=tmp_path / "out.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"true_params": {"weight": 1}}, "names 'weight'"),
        ({"true_params": {"site": 1}}, "'site' has type.*get_dummies"),
        ({"true_params": {"age": np.nan}}, r"true_params\['age'\] must be a finite number"),
        ({"true_params": {}}, "names no covariate"),
        ({"true_params": [1, 2]}, "must be a dict or a Series"),
        ({"true_params": {"age": 1, "Intercept": 0}}, "leave one out"),
        ({"event_rate": None}, "Give either event_rate"),
        ({"event_rate": 10}, "between 0 and 1; got 10"),
        ({"covariates": COVARIATES.assign(age=[1, 2, 3, None])}, "'age' has missing"),
        ({"covariates": COVARIATES.assign(age=1)}, "'age' does not vary"),
        ({"covariates": COVARIATES.assign(y=1), "true_params": {"y": 1}}, "rename it"),
        ({"covariates": np.eye(2)}, "must be a pandas DataFrame"),
        ({"name": ""}, "name must be"),
    ],
)
def test_bad_argument_is_refused(change, message):
    options = {"covariates": COVARIATES, "true_params": EFFECTS, "event_rate": 0.3}
    with pytest.raises(ValueError, match=message):
        CustomScenario(**options | change)
