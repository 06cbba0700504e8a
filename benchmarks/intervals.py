"""Coverage and size by simulation: risks, pooled tests, clusters and weights, and matched sets.

    python benchmarks/intervals.py effects pooled survey matched --cache intervals.jsonl

With a cache, a run that was stopped goes on where it ended.
"""

import argparse
import json
import sys
import time
import warnings
import zlib
from itertools import combinations
from pathlib import Path

import common
import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

import ridgesep
from ridgesep import FirthLogit, RidgeLogit, firth_logit, ridge_logit

BATCH = 25


def effects(rng, n, exposed, base, effect, adjusters, modified=0.0) -> dict:
    """The truth is the standardized effect in the subjects at hand, as the intervals mean it."""
    z = rng.normal(size=(n, adjusters))
    z[:, 1::2] = z[:, 1::2] > 0.5
    # The exposed are drawn with odds that rise with the first adjuster, which so confounds.
    x = np.zeros(n)
    x[np.argsort(-0.7 * z[:, 0] - rng.gumbel(size=n))[:exposed]] = 1
    eta = logit(base) + z @ np.resize([0.6, -0.5, 0.3], adjusters)
    low, high = expit(eta), expit(eta + effect + modified * z[:, 0])
    frame = pd.DataFrame(z).add_prefix("z").assign(x=x, y=rng.random(n) < np.where(x, high, low))
    formula = "y ~ ." + " + x:z0" * bool(modified)
    truth = {"rd": high.mean() - low.mean(), "rr": high.mean() / low.mean()}
    firth = firth_logit(formula, frame)
    fits = {"Firth": firth.fit(), "FLAC": firth.fit("flac")}
    fits["B"] = ridge_logit(formula, frame).fit(n_boot=100, rng=rng)
    found = {"separated": fits["Firth"].separation.kind != "none"}
    for name, fit in fits.items():
        for measure, true in truth.items():
            row = fit.effects("x", measure=measure).iloc[1]
            found[f"{name} {measure}"] = row.lower <= true <= row.upper
    return found | {"failed": not all(fit.converged for fit in fits.values())}


def pooled(rng, n, base, missing, imputations) -> dict:
    """u has no effect. It is missing at random, more often in cases, and properly imputed."""
    z, x, g = rng.normal(size=n), rng.permutation(n) < n / 12, rng.permutation(n) % 3
    u, y = 0.5 * z + rng.normal(size=n), rng.random(n) < expit(logit(base) + 0.5 * z + 1.4 * x)
    lost = rng.random(n) < missing * np.where(y, 1.3, 1)
    known = np.column_stack([np.ones(n), z, x, y, g == 1, g == 2])
    inverse = np.linalg.pinv(known[~lost].T @ known[~lost])
    centre = inverse @ known[~lost].T @ u[~lost]
    squares, fits = np.sum((u - known @ centre)[~lost] ** 2), []
    for _ in range(imputations):
        variance = squares / rng.chisquare((~lost).sum() - known.shape[1])
        draw = known @ rng.multivariate_normal(centre, variance * inverse)
        filled = np.where(lost, draw + np.sqrt(variance) * rng.normal(size=n), u)
        frame = pd.DataFrame({"y": y, "z": z, "x": x, "g": g, "u": filled})
        fits.append(firth_logit("y ~ z + x + C(g) + u + I(u**2)", frame).fit())
    result = ridgesep.pool(fits)
    found = {"separated": fits[0].separation.kind != "none"}
    tests = result.anova(by="variable").pvalue
    found |= {"u, 2 df": tests["u"] < 0.05, "g, 2 df": tests["g"] < 0.05}
    found["u and g, 4 df"] = result.lr_test(["u", "I(u**2)", "g"]).pvalue < 0.05
    return found | {"failed": not result.converged}


def clustered(rng, clusters, size, exposed, base, effect, correlation, within=False, spread=0.0):
    """A Gaussian copula correlates the outcomes, and leaves the marginal model exactly logistic."""
    sizes = np.maximum(1, (size * rng.lognormal(-(spread**2) / 2, spread, clusters)).round())
    g = np.repeat(np.arange(clusters), sizes.astype(int))
    unit = np.arange(len(g)) if within else g
    x = (rng.permutation(unit[-1] + 1) < exposed * (unit[-1] + 1))[unit] * 1.0
    f, v = (rng.permutation(unit[-1] + 1) % 3)[unit], rng.normal(size=len(g))
    shared, own = rng.normal(size=clusters)[g], rng.normal(size=len(g))
    latent = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    y = ndtr(latent) < expit(logit(base) + effect * x + 0.4 * v)
    return pd.DataFrame({"y": y, "x": x, "v": v, "f": f, "g": g}), effect


def sampled(rng, n, exposed, base, effect, ratio, clusters=0):
    """Subjects with a marker of the outcome, and the exposed, are sampled more often."""
    size = int(n * ratio / (0.8 + 0.2 * ratio))
    frame, _ = clustered(
        rng, clusters or size, size / (clusters or size), exposed, base, effect, 0.2
    )
    marker = rng.random(len(frame)) < np.where(frame.y, 0.5, 0.1 + 0.2 * frame.x)
    frame["w"] = np.where(marker, 1.0, ratio)
    frame = frame[rng.random(len(frame)) * frame.w < 1]
    return (frame if clusters else frame.drop(columns="g")), effect


def treated(rng, n, exposed, base, effect, confounding):
    """Inverse-probability-of-treatment weights; the truth is the marginal log odds ratio."""
    z, v, f = rng.normal(size=n), rng.normal(size=n), rng.permutation(n) % 3
    chance = expit(logit(exposed) + confounding * z)
    x = (rng.random(n) < chance) * 1.0
    y = rng.random(n) < expit(logit(base) + effect * x + 0.8 * z)
    nodes, weight = np.polynomial.hermite_e.hermegauss(60)
    low, high = (
        np.average(expit(logit(base) + b + 0.8 * nodes), weights=weight) for b in (0, effect)
    )
    w = np.where(x, x.mean() / chance, (1 - x.mean()) / (1 - chance))
    return pd.DataFrame({"y": y, "x": x, "v": v, "f": f, "w": w}), logit(high) - logit(low)


def case_control(rng, each, exposed, effect, weight):
    """So many cases and as many controls. The outcome's rate in the population sets the weight."""
    y = np.repeat([1, 0], each)
    x = (rng.random(2 * each) < expit(logit(exposed) + effect * y)) * 1.0
    v, f = rng.normal(0.4 * y), rng.permutation(2 * each) % 3
    if not x.any():
        return case_control(rng, each, exposed, effect, weight)
    return pd.DataFrame({"y": y, "x": x, "v": v, "f": f, "w": np.where(y, 1, weight)}), effect


def few(rng, clusters, size, exposed, base, effect, correlation):
    """The factor's third level is as rare as the exposure, and lies in other clusters."""
    frame, _ = clustered(rng, clusters, size, exposed / clusters, base, effect, correlation)
    rank = np.argsort(np.argsort(rng.random(clusters) + frame.groupby("g").x.max().to_numpy()))[
        frame.g
    ]
    return frame.assign(f=np.where(rank < exposed, 2, rank % 2)), effect


def subgroup(rng, clusters, size, inside, base, correlation):
    """x is the exposure, which varies between clusters, within a subgroup; v that elsewhere."""
    frame, _ = clustered(rng, clusters, size, 0.5, base, 0.0, correlation)
    own, exposed = frame.g < inside, frame.g % 2
    return frame.assign(x=own * exposed, other=~own * exposed, own=own * 1), 0.0


def survey(rng, draw, *settings) -> dict:
    """Coverage and width for x's log odds ratio, and rejections of f, which has no effect."""
    frame, true = draw(rng, *settings)
    design = {"groups": frame.get("g"), "sample_weights": frame.get("w")}
    x = frame.drop(columns=["y", "f", "g", "w"], errors="ignore")
    x = x.assign(f1=frame.f == 1, f2=frame.f == 2, const=1).astype(float)
    counts = frame.w / frame.w.mean() if "w" in frame else None
    fits = {
        "Firth": FirthLogit(frame.y, x, **design).fit(),
        "log-F": RidgeLogit(frame.y, x, **design).fit(log_f=2),
        "naive": FirthLogit(frame.y, x, freq_weights=counts).fit(),
    }
    found = {}
    for name, fit in fits.items():
        lower, upper = fit.conf_int(cols="x").iloc[0]
        if fit.converged and np.isnan(lower):  # One cluster alone identifies x.
            found[f"{name} covers"] = None
        else:
            found |= {f"{name} covers": lower <= true <= upper, f"{name} width": upper - lower}
        if name != "naive":
            pvalue = fit.lr_test(["f1", "f2"]).pvalue
            found[f"{name} rejects"] = None if np.isnan(pvalue) and fit.converged else pvalue < 0.05
    found["no interval"] = found["Firth covers"] is None
    return found | {"failed": not all(fit.converged for fit in fits.values())}


def matched(rng, sets, cases, controls, exposed, effect) -> dict:
    """Within each set, the cases are a subset drawn with the conditional model's probabilities."""
    size = cases + controls
    chance = expit(logit(exposed) + rng.normal(0, 0.5, (sets, 1)))
    x = np.stack([rng.random((sets, size)) < chance, rng.normal(size=(sets, size))], axis=2)
    subsets = np.array([np.isin(range(size), own) for own in combinations(range(size), cases)])
    y = subsets[
        (x @ [effect, 0.4] @ subsets.T + rng.gumbel(size=(sets, len(subsets)))).argmax(axis=1)
    ]
    if not np.ptp(x[..., 0], axis=1).any():
        return matched(rng, sets, cases, controls, exposed, effect)
    data = {"endog": y.ravel(), "exog": x.reshape(-1, 2), "matched": np.arange(sets).repeat(size)}
    ridge, fits = RidgeLogit(**data), {"Firth": FirthLogit(**data).fit()}
    fits |= {
        "log-F1": ridge.fit(log_f=1),
        "log-F2": ridge.fit(log_f=2),
        "B": ridge.fit(n_boot=100, rng=rng),
    }
    found = {"separated": fits["Firth"].separation.kind != "none"}
    for name, fit in fits.items():
        lower, upper = fit.conf_int(cols=0).iloc[0]
        found[f"{name} covers"] = lower <= effect <= upper
        found[f"{name} RMSE"] = (fit.params.iloc[0] - effect) ** 2
    return found | {"failed": not all(fit.converged for fit in fits.values())}


STUDIES = {
    "matched": (
        matched,
        {
            "20 pairs, 15% exposed, OR 4": (20, 1, 1, 0.15, 1.39),
            "40 pairs, 10% exposed, OR 8": (40, 1, 1, 0.1, 2.08),
            "100 pairs, 20% exposed, OR 2": (100, 1, 1, 0.2, 0.69),
            "20 sets of 1:4, 3% exposed, OR 1": (20, 1, 4, 0.03, 0.0),
            "15 sets of 1:4, 6% exposed, OR 12": (15, 1, 4, 0.06, 2.48),
            "50 sets of 1:4, 10% exposed, OR 4": (50, 1, 4, 0.1, 1.39),
            "12 sets of 2:3, 8% exposed, OR 8": (12, 2, 3, 0.08, 2.08),
            "20 sets of 3:4, 15% exposed, OR 2": (20, 3, 4, 0.15, 0.69),
        },
    ),
    "effects": (
        effects,
        {
            "60, 6 exposed, risk 20%, OR 4, 2 adjusters": (60, 6, 0.2, 1.39, 2),
            "60, 30 exposed, risk 10%, OR 1, 3 adjusters": (60, 30, 0.1, 0.0, 3),
            "80, 8 exposed, risk 30%, OR 12, 5 adjusters": (80, 8, 0.3, 2.48, 5),
            "100, 20 exposed, risk 10%, OR 0.25, 3 adjusters": (100, 20, 0.1, -1.39, 3),
            "120, 30 exposed, risk 8%, OR 2, an interaction": (120, 30, 0.08, 0.69, 2, 0.7),
            "200, 10 exposed, risk 4%, OR 2, 4 adjusters": (200, 10, 0.04, 0.69, 4),
        },
    ),
    "pooled": (
        pooled,
        {
            "80, risk 15%, 30% missing, 5 imputations": (80, 0.15, 0.3, 5),
            "150, risk 7%, 40% missing, 10 imputations": (150, 0.07, 0.4, 10),
            "300, risk 10%, 20% missing, 5 imputations": (300, 0.1, 0.2, 5),
        },
    ),
    "survey": (
        survey,
        {
            "60 pairs, 10% exposed, OR 0.5": (clustered, 60, 2, 0.1, 0.15, -0.69, 0.6),
            "100 pairs, exposed within, OR 4": (clustered, 100, 2, 0.08, 0.08, 1.39, 0.7, True),
            "30 clusters of 5, 20% exposed, OR 0.4": (clustered, 30, 5, 0.2, 0.12, -0.92, 0.4),
            "12 clusters of 20, half exposed, OR 2": (clustered, 12, 20, 0.5, 0.08, 0.69, 0.25),
            "12 clusters of 20, exposed within, OR 3": (
                clustered,
                12,
                20,
                0.06,
                0.06,
                1.1,
                0.25,
                True,
            ),
            "20 unequal clusters, 25% exposed, OR 1": (
                clustered,
                20,
                12,
                0.25,
                0.08,
                0.0,
                0.3,
                False,
                0.8,
            ),
            "40 clusters of 4, 10% exposed, OR 12": (clustered, 40, 4, 0.1, 0.35, 2.48, 0.5),
            "150 sampled, weights 1 and 5, OR 0.3": (sampled, 150, 0.1, 0.08, -1.2, 5),
            "250 sampled, weights 1 and 10, OR 3": (sampled, 250, 0.05, 0.04, 1.1, 10),
            "200 sampled in 25 clusters, OR 2": (sampled, 200, 0.2, 0.06, 0.69, 4, 25),
            "120 with treatment weights, OR 0.2": (treated, 120, 0.2, 0.12, -1.61, 0.7),
            "300 with treatment weights, OR 1": (treated, 300, 0.1, 0.07, 0.0, 1.0),
            "50 cases, 50 controls of weight 1,000, 2% exposed, OR 4": (
                case_control,
                50,
                0.02,
                1.39,
                1000,
            ),
            "100 cases, 100 controls of weight 10, OR 4": (case_control, 100, 0.1, 1.39, 10),
            "2 of 40 clusters exposed, OR 1": (few, 40, 10, 2, 0.3, 0.0, 0.25),
            "A subgroup of 4 of 40 clusters, OR 1": (subgroup, 40, 10, 4, 0.3, 0.25),
            "4 of 40 exposed, risk 5%, OR 2": (few, 40, 10, 4, 0.05, 0.69, 0.25),
            "6 of 12 exposed, risk 4%, OR 1": (clustered, 12, 25, 0.5, 0.04, 0.0, 0.25),
            "20 clusters that do not differ, OR 2": (clustered, 20, 10, 0.5, 0.2, 0.69, 0.0),
        },
    ),
}


def batch(study: str, design: str, seed: int, first: int) -> list[dict]:
    function, designs = STUDIES[study]
    rows = []
    for replicate in range(first, first + BATCH):
        rng = np.random.default_rng([seed, zlib.crc32(design.encode()), replicate])
        try:
            found = function(rng, *designs[design]) | {"refused": False}
        except ValueError as error:
            # A data set without events cannot be fitted. Any other error is a fault.
            if "single value" not in str(error):
                raise
            found = {"refused": True}
        rows.append({key: None if value is None else float(value) for key, value in found.items()})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="+", choices=list(STUDIES))
    parser.add_argument("--data-sets", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="a file that keeps finished batches")
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after so long")
    options, start = parser.parse_args(), time.monotonic()
    warnings.simplefilter("ignore", ridgesep.RidgesepWarning)
    lines = (
        options.cache.read_text().splitlines() if options.cache and options.cache.exists() else []
    )
    done = {tuple(key): rows for key, rows in map(json.loads, lines)}
    print(common.machine())
    for study in options.studies:
        table = {}
        for design in STUDIES[study][1]:
            keys = [(study, design, options.seed, k) for k in range(0, options.data_sets, BATCH)]
            for key in (key for key in keys if key not in done):
                if time.monotonic() - start > options.seconds:
                    sys.exit("Stopped at the time limit. Run the same command to go on.")
                done[key] = batch(*key)
                if options.cache:
                    with options.cache.open("a") as file:
                        print(json.dumps([key, done[key]]), file=file)
            found = pd.DataFrame([r for key in keys for r in done[key]], dtype=float)
            table[design] = 100 * found.mean()
            table[design].update(found.filter(like="width").median())
            table[design].update(found.filter(like="RMSE").mean() ** 0.5)
        print(
            f"{study}: percentages, and median "
            f"widths\n{pd.DataFrame(table).T.round(2).to_string()}",
            flush=True,
        )


if __name__ == "__main__":
    main()
