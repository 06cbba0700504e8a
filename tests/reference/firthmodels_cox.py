"""Writes firthmodels_cox.json: python firthmodels_cox.py, in this folder."""

import json
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from firthmodels import FirthCoxPH

sys.path.insert(0, "..")
import plain_cox

made = plain_cox.example()
cohort = pd.read_csv("../../ridgesep/datasets/transplant.csv")
positive = (cohort[["recipient", "donor"]] == "positive").assign(akirs=cohort.akirs)
found = {"origin": f"firthmodels {version('firthmodels')}"}
for name, x, time, status in (
    ("made", made[["x", "z"]], made.stop, made.died),
    ("transplant", positive, cohort.months, cohort.cmv),
):
    fit = FirthCoxPH(backend="numpy", max_iter=200, gtol=1e-6, xtol=1e-6)
    fit.fit(x.to_numpy(float), (status.to_numpy(bool), time.to_numpy(float))).lrt()
    lower, upper = fit.conf_int(method="pl", max_iter=200, tol=1e-8).T
    columns = {"coef": fit.coef_, "lower": lower, "upper": upper, "pvalue": fit.lrt_pvalues_}
    found[name] = {key: values.tolist() for key, values in columns.items()}
Path("firthmodels_cox.json").write_text(json.dumps(found) + "\n")
