"""Format 4 keeps opening, for each family.

Each stored file holds a result after its summary and its table, with the numbers that it printed.
Run as a script, this writes the files that are missing. Never replace one: they stand for what
users have stored.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ridgesep
from ridgesep import datasets

REFERENCE = Path(__file__).parents[1] / "reference"


def binomial():
    data = datasets.endometrial()
    return ridgesep.ridge_logit("HG ~ NV + EH", data, case_control=True).fit(n_boot=10)


def conditional():
    return ridgesep.firth_logit("case ~ des", datasets.des(), matched="set").fit()


def poisson():
    data = datasets.transplant()
    model = ridgesep.ridge_poisson("cmv ~ recipient + akirs", data, exposure="months")
    return model.fit(prior_rr={"recipient": (1, 16)})


def cox():
    data = datasets.transplant().assign(entry=lambda frame: frame.months / 10)
    formula = "Surv(entry, months, cmv) ~ recipient + akirs + strata(donor)"
    return ridgesep.firth_cox(formula, data, ties="breslow").fit()


def random_intercept():
    model = ridgesep.firth_logit("pancreatitis ~ treatment + (1 | site)", datasets.indomethacin())
    return model.fit(sd_prior=(2, 1))


FITS = {fit.__name__: fit for fit in (binomial, conditional, poisson, cox, random_intercept)}


def path_of(family):
    return REFERENCE / f"saved_format4_{family}.pickle"


def printed(result):
    return result.summary_frame()[["coef", "lower", "upper", "pvalue"]].to_numpy().tolist()


def test_every_family_has_a_stored_file():
    folders = (Path(ridgesep.__file__).parent / "_families").glob("[a-z]*")
    assert {folder.name for folder in folders} == set(FITS)


@pytest.mark.parametrize("family", FITS)
def test_a_stored_result_has_the_numbers_that_it_printed(family):
    then = json.loads((REFERENCE / "saved_format4.json").read_text())[family]
    np.testing.assert_allclose(printed(ridgesep.load(path_of(family))), then, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("family", FITS)
def test_a_stored_result_answers_new_questions_as_a_new_fit_does(family):
    """Crude models and 80% limits were not stored, so they need the data and all the settings."""
    loaded, fresh = ridgesep.load(path_of(family)), FITS[family]()
    old, new = (result.table(crude=True, alpha=0.2) for result in (loaded, fresh))
    pd.testing.assert_frame_equal(old.frame, new.frame, rtol=1e-5)
    assert str(old) == str(new)


if __name__ == "__main__":
    record = REFERENCE / "saved_format4.json"
    numbers = json.loads(record.read_text()) if record.exists() else {}
    for family, fit in FITS.items():
        if not path_of(family).exists():
            result = fit()
            str(result.summary()), str(result.table())
            result.save(path_of(family))
            numbers[family] = printed(result)
    record.write_text(json.dumps(numbers, indent=1) + "\n")
