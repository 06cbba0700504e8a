"""Tries causes for the cells in which the rerun simulation and the paper disagree.

    pip install firthmodels
    python benchmarks/study_checks.py

Each check fits the study's own data sets in another way.
"""

import warnings
from functools import partial
from types import SimpleNamespace

import common  # noqa: F401
import numpy as np
import pandas as pd
from firthmodels import FirthLogisticRegression
from scipy import special

from ridgesep import RidgeLogit, augment, pool, ridge_logit
from ridgesep.simulation import Scenario, paper_scenarios, run, summarize


def covariates(formula: str, data: pd.DataFrame) -> pd.DataFrame:
    return data[formula.split(" ~ ")[1].split(" + ")]


def peer_firth(formula: str, data: pd.DataFrame) -> SimpleNamespace:
    """Firth's method from one start, with whatever the iterations reach."""
    x = covariates(formula, data)
    fit = FirthLogisticRegression().fit(x.to_numpy(dtype=float), data["y"].to_numpy())
    limits = pd.DataFrame(fit.conf_int(method="pl")[:-1], x.columns)
    return SimpleNamespace(params=pd.Series(fit.coef_, x.columns), conf_int=lambda alpha: limits)


def b_tuned(formula: str, data: pd.DataFrame, **options: str) -> object:
    return ridge_logit(formula, data).fit("B", n_boot=100, **options)


def b_pooled(formula: str, data: pd.DataFrame, augmented: bool) -> object:
    """CLIP over 20 quantiles of the resamples' λ, by the exact penalty or pseudo-observations."""
    model, fits = ridge_logit(formula, data), []
    for lam in np.quantile(model.fit("B", n_boot=100).tuning.draws, np.arange(0.5, 20) / 20):
        if augmented:
            rows = augment(formula, data, lam, standardize="gelman")
            x = rows.drop(columns=["y", "weight", "pseudo"])
            fits.append(RidgeLogit(rows["y"], x, freq_weights=rows["weight"]).fit(lam=0))
        else:
            fits.append(model.fit(lam=lam, standardize="gelman"))
    return pool(fits)


def a_stopped(formula: str, data: pd.DataFrame, longest: float) -> SimpleNamespace:
    """Rule A's fit after 25 Newton steps that move no standardized coefficient beyond `longest`."""
    raw = covariates(formula, data)
    x = np.insert(((raw - raw.mean()) / raw.std()).to_numpy(), 0, 1.0, axis=1)
    penalty = ridge_logit(formula, data).fit("A").lam * (np.arange(x.shape[1]) > 0)
    beta = np.zeros(x.shape[1])
    for _ in range(25):
        p = special.expit(x @ beta)
        hessian = (x.T * p * (1 - p)) @ x + np.diag(penalty)
        step = np.linalg.solve(hessian, x.T @ (data["y"].to_numpy() - p) - penalty * beta)
        beta += step / max(1, np.abs(step).max() / longest)
    return SimpleNamespace(params=beta[1:] / raw.std())


def show(title: str, scenarios: list[Scenario], methods: dict, n_rep: int) -> None:
    table = summarize(run(scenarios, methods, n_rep, n_jobs=2, terms=["x1"]))
    columns = ["scenario", "method", "rmse", "median_width", "n_failed", "n_no_interval"]
    print(f"\n{title}, {n_rep} replicates\n{table[columns].round(2).to_string(index=False)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    hardest = [Scenario(15, 80, 2.08, True)]
    show("Firth's limits", hardest, {"FC": "FC", "firthmodels": peer_firth}, 1000)

    narrow = [Scenario(7, 80, 2.08, True), Scenario(10, 200, 2.08, False)]
    readings = {
        "B": b_tuned,
        "unit scale": partial(b_tuned, standardize="unit"),
        "first-order bias": partial(b_tuned, bias="first-order"),
        "20 quantiles": partial(b_pooled, augmented=False),
        "20 quantiles, augmented": partial(b_pooled, augmented=True),
    }
    show("B's width", narrow, readings, 200)

    stops = {f"steps up to {size}": partial(a_stopped, longest=size) for size in (5, 1)}
    show("Where A's solver stops", paper_scenarios(K=[15], N=[80]), {"A": "A", **stops}, 400)
