"""Made-up studies of several designs, for the tests of their tables."""

import numpy as np
import pandas as pd
from scipy.special import expit

FOODS = ["Eggs", "Chicken", "Lettuce", "Melon", "Sprouts", "Cheese", "Ham", "Milk", "Rice", "Tuna"]


def unmatched():
    """45 cases and 135 controls."""
    rng, case = np.random.default_rng(1), np.repeat([1, 0], [45, 135])
    drinks = np.digitize(rng.normal(0.7 * case), [-0.3, 1.2])
    return pd.DataFrame(
        {
            "case": case,
            "smoker": np.where(rng.random(180) < 0.25 + 0.3 * case, "Yes", "No"),
            "alcohol": pd.Categorical.from_codes(drinks, ["Never", "Moderate", "Heavy"]),
            "age": rng.normal(58 + 4 * case, 9).round(),
        }
    )


def matched_foods():
    """20 sets of a case and two controls.

    Every case ate eggs, and none ate tuna. Sprouts are separated only within the sets. One case
    did not answer on melon, and two controls on ham.
    """
    rng, case = np.random.default_rng(2), np.tile([1, 0, 0], 20)
    frame = pd.DataFrame(1.0 * (rng.random((60, 10)) < 0.35), columns=FOODS)
    frame = frame.assign(case=case, set=np.arange(60) // 3)
    frame["Eggs"] = np.maximum(frame.Eggs, case)
    frame["Tuna"] *= 1 - case
    frame["Sprouts"] = 1.0 * ((frame.set < 2) | ((frame.set < 7) & (case == 1)))
    frame.loc[3, "Melon"] = frame.loc[[1, 7], "Ham"] = np.nan
    return frame


def listing_of_events():
    """A trial's 160 subjects, and a row for each adverse event. Some events recur."""
    rng = np.random.default_rng(3)
    subjects = pd.DataFrame({"id": 101 + np.arange(160), "arm": ["Drug", "Placebo"] * 80})
    rates = {
        "Headache": (0.3, 0.25),
        "Nausea": (0.35, 0.08),
        "Rash": (0.08, 0),
        "Fall": (0.03,) * 2,
    }
    rows = [
        (subject, term)
        for term, (drug, placebo) in rates.items()
        for subject in subjects.id.repeat(rng.poisson([drug, placebo] * 80))
    ]
    return subjects, pd.DataFrame(rows, columns=["id", "term"])


def clustered():
    """24 clinics of 12 patients, treated or not as a whole."""
    rng, clinic = np.random.default_rng(4), np.arange(288) // 12
    treated, age = clinic % 2, rng.normal(60, 10, 288).round()
    risk = expit(-1.3 - 0.8 * treated + 0.03 * (age - 60) + 0.5 * rng.normal(size=24)[clinic])
    frame = pd.DataFrame({"clinic": clinic, "treated": np.where(treated, "Yes", "No"), "age": age})
    return frame.assign(infected=1 * (rng.random(288) < risk))


def centres():
    """A trial in 18 centres of 16 to 84 patients."""
    rng = np.random.default_rng(5)
    centre = np.repeat([f"{k:02}" for k in range(1, 19)], 16 + 4 * np.arange(18))
    arm = np.resize(["Drug", "Placebo"], len(centre))
    died = 1 * (rng.random(len(centre)) < np.where(arm == "Drug", 0.13, 0.25))
    age = rng.integers(40, 80, len(centre))
    return pd.DataFrame({"centre": pd.Categorical(centre), "arm": arm, "died": died, "age": age})
