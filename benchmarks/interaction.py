"""The interaction table: RERI's coverage, a challenge to its limits, and its speed.

    python benchmarks/interaction.py coverage    # 1,000 data sets of each design
    python benchmarks/interaction.py challenge   # the first 84 of each, against a plain search
    python benchmarks/interaction.py speed
    python benchmarks/interaction.py coverage --log runs.jsonl   # resumable; delete after a change

A data set with an empty joint category has no table. It is counted, and another is drawn. Seeds
from 100,000 on chose the search's scales and starts; the default ones did not.
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import common
import numpy as np
import pandas as pd
from scipy.special import chdtri, expit

import ridgesep
from ridgesep._inference.effects import interaction_functions as functions
from ridgesep._numerics.profile import search

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import plain_interaction as plain

LEAST_COVERAGE, MOST_TIMES = 0.92, 10
# A smaller gain in the likelihood-ratio statistic is within the two searches' tolerances.
GAIN = 1e-3
CUT_OFF = chdtri(1, 0.05)


class Design(NamedTuple):
    """``ratios`` are those of the first exposure alone, the second alone, and both."""

    kind: str
    size: int
    prevalence: tuple[float, float]
    ratios: tuple[float, float, float]
    baseline: float = 0.0
    adjusted: bool = False

    @property
    def reri(self) -> float:
        return self.ratios[2] - self.ratios[0] - self.ratios[1] + 1


DESIGNS = {
    "40 cases, 80 controls": Design("case-control", 40, (0.25, 0.2), (2, 2, 8)),
    "100 cases, rare exposures": Design("case-control", 100, (0.1, 0.1), (1.5, 2, 10)),
    "cohort of 300, additive": Design("cohort", 300, (0.3, 0.2), (2, 2, 3), 0.02),
    "cohort of 100, antagonism": Design("cohort", 100, (0.35, 0.35), (4, 4, 2), 0.08, True),
    "40 matched sets": Design("matched", 40, (0.25, 0.2), (2, 1.5, 6)),
    "80 subjects, hazards": Design("hazards", 80, (0.35, 0.35), (2, 2, 6), 0.1),
}


def draw(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """There are two controls for each case. A set's prevalences vary, as matching makes them."""
    first, second = design.prevalence
    ratios, n = np.array([1, *design.ratios]), design.size
    if design.kind in ("case-control", "matched"):
        shift = rng.normal(0, 0.5 if design.kind == "matched" else 0, (n, 1, 1))
        odds = np.array([first / (1 - first), second / (1 - second)]) * np.exp(shift)
        weight = np.prod(odds ** np.array([[0, 0], [1, 0], [0, 1], [1, 1]]), axis=2)
        weight = np.stack([weight * ratios, weight, weight], axis=1).reshape(-1, 4).cumsum(axis=1)
        cell = (rng.random((3 * n, 1)) * weight[:, -1:] > weight).sum(axis=1)
        outcome = {"y": np.tile([1, 0, 0], n), "s": np.arange(3 * n) // 3}
        return pd.DataFrame({"a": cell % 2, "b": cell // 2, **outcome})
    frame = pd.DataFrame({"a": 1 * (rng.random(n) < first), "b": 1 * (rng.random(n) < second)})
    frame["z"] = rng.normal(size=n).round(1) if design.adjusted else 0.0
    eta = np.log(design.baseline * ratios[frame.a + 2 * frame.b]) + 0.5 * frame.z
    if design.kind == "cohort":
        return frame.assign(y=1 * (rng.random(n) < expit(eta)))
    event, end = rng.exponential(np.exp(-eta)), rng.uniform(0.5, 1.5, n)
    return frame.assign(t=np.minimum(event, end), y=1 * (event < end))


def fit(design: Design, frame: pd.DataFrame):
    terms = "a * b + z" if design.adjusted else "a * b"
    if design.kind == "hazards":
        return ridgesep.firth_cox(f"Surv(t, y) ~ {terms}", frame).fit(progress=False)
    options = {"case-control": {"case_control": True}, "matched": {"matched": "s"}}
    model = ridgesep.firth_logit(f"y ~ {terms}", frame, **options.get(design.kind, {}))
    return model.fit(progress=False)


def data_set(name: str, seed: int) -> tuple[pd.DataFrame, int]:
    """The frame, and how many with an empty category were drawn before it."""
    rng, empty = np.random.default_rng([list(DESIGNS).index(name), seed]), 0
    while True:
        frame = draw(DESIGNS[name], rng)
        if len(set(frame.a + 2 * frame.b)) == 4:
            return frame, empty
        empty += 1


def quick_fit(design: Design, frame: pd.DataFrame):
    """The same model from arrays, whose first three coefficients are the joint categories'."""
    others = [frame.z] if design.adjusted else []
    x, y = plain.columns(frame.a, frame.b, *others), frame.y.to_numpy()
    if design.kind == "hazards":
        return ridgesep.FirthCox(frame.t.to_numpy(), x, status=y).fit(progress=False)
    if design.kind == "matched":
        return ridgesep.FirthLogit(y, x, matched=frame.s.to_numpy()).fit(progress=False)
    return ridgesep.FirthLogit(y, np.column_stack([x, np.ones(len(x))])).fit(progress=False)


def limit_towards(result, truth: float) -> tuple[int, float]:
    """The side of the estimate on which ``truth`` lies, and RERI's limit on that side.

    Only that limit decides the coverage. It comes from the table's own search, without its other
    rows.
    """
    params, mixture = result.params.to_numpy(), result._profiler.mixtures[0]
    contrasts = np.eye(4, len(params), -1)
    logs = functions.LogMeans(contrasts @ mixture.basis, np.zeros(4))
    scale = functions.RERI.scale(contrasts @ params)
    (reri,) = functions.additive(logs, mixture.central.maximum.beta, [functions.RERI], [scale])
    side = 1 if truth > functions.RERI.value(np.exp(contrasts @ params)) else -1
    curved = np.array([[reri if side > 0 else -reri]], dtype=object)
    return side, float(scale.shown(side * search.limits([mixture], curved, 0.05)[0])[0])


def cover(name: str, seed: int) -> dict:
    frame, empty = data_set(name, seed)
    side, limit = limit_towards(quick_fit(DESIGNS[name], frame), DESIGNS[name].reri)
    cell = (frame.a + 2 * frame.b).to_numpy()
    events, size = np.bincount(cell, frame.y), np.bincount(cell)
    others = size if DESIGNS[name].kind == "hazards" else size - events
    return {"empty": empty, "fewest": min(*events, *others), "side": side, "limit": limit}


def plain_model(design: Design, frame: pd.DataFrame) -> plain.Choices:
    others, y = [frame.z] if design.adjusted else [], frame.y.to_numpy()
    x = plain.columns(frame.a, frame.b, *others)
    if design.kind == "hazards":
        return plain.Choices.hazards(x, frame.t.to_numpy(), y)
    if design.kind == "matched":
        return plain.Choices.matched(x, y, frame.s.to_numpy())
    return plain.Choices.logistic(np.column_stack([x, np.ones(len(x))]), y)


def challenge(name: str, seed: int) -> dict:
    """The table's four limits and its test, and the plain search's statistics at those."""
    frame = data_set(name, seed)[0]
    rows = fit(DESIGNS[name], frame).interaction("a", "b").frame.set_index("quantity")
    held = [(q, rows.loc[q, side]) for q in ("reri", "ap") for side in ("lower", "upper")]
    found = plain.statistics(plain_model(DESIGNS[name], frame), [*held, ("reri", 0.0)], 24)
    ours = [CUT_OFF, CUT_OFF, CUT_OFF, CUT_OFF, chdtri(1, rows.pvalue["reri"])]
    return {"limits": [z for _, z in held], "gain": (ours - found).tolist()}


def report_coverage(records: dict[str, list[dict]]) -> bool:
    """``fewest`` is the smallest count of events, or of others, in any category."""
    print(
        "| Design | RERI | A count of 0 | Of 2 or less | Redrawn | Covered | Too low | Too high |"
    )
    print("|---|---|---|---|---|---|---|---|")
    met, failed = True, 0
    for name, own in records.items():
        found, truth = pd.DataFrame(own), DESIGNS[name].reri
        covered = found.side * (found.limit - truth) >= 0
        met &= covered.mean() >= LEAST_COVERAGE
        failed += found.limit.isna().sum()
        shares = [covered, ~covered & (found.side > 0), ~covered & (found.side < 0)]
        print(
            f"| {name} | {truth:g} | {np.mean(found.fewest == 0):.0%} | "
            f"{np.mean(found.fewest <= 2):.0%} | {found['empty'].sum()} | "
            f"{' | '.join(f'{share.mean():.1%}' for share in shares)} |"
        )
    print(f"{failed} searches failed, and count as not covering.")
    return met


def report_challenge(records: dict[str, list[dict]]) -> bool:
    every = [record for own in records.values() for record in own]
    gain, limits = (np.array([record[key] for record in every]) for key in ("gain", "limits"))
    failed, beaten = np.isnan(limits).any(axis=1), (gain > GAIN).any(axis=1)
    print(f"{len(every)} data sets; our search failed in {failed.sum()}.")
    print(f"The plain search found a wider limit in {(gain[:, :4] > GAIN).any(axis=1).sum()},")
    print(f"and a larger p-value in {(gain[:, 4] > GAIN).sum()}.")
    print(f"It confirmed {(np.abs(gain) < GAIN).sum():,} of the {gain.size:,} statistics.")
    for k in np.flatnonzero(failed | ~(np.abs(gain) < GAIN).all(axis=1)):
        print(every[k])
    return not (failed | beaten).any()


def speed(names: list[str]) -> bool:
    """Each time is the least of two, on a new fit, so that nothing is remembered."""

    def seconds(design: Design, frame: pd.DataFrame, work) -> float:
        times = []
        for _ in range(2):
            result, began = fit(design, frame), time.perf_counter()
            str(work(result))
            times.append(time.perf_counter() - began)
        return min(times)

    large = Design("cohort", 20_000, (0.3, 0.2), (2, 2, 6), 0.02, True)
    cases = [(name, DESIGNS[name], None) for name in names] + [("cohort of 20,000", large, None)]
    adjusted = DESIGNS["cohort of 100, antagonism"]
    cases += [(f"cohort of 100, {key}", adjusted, key) for key in ("rr", "rd")]
    print(common.machine())
    print("| Data | Summary, ms | Table, ms | Ratio | Largest ratio |\n|---|---|---|---|---|")
    met = True
    for name, design, measure in cases:
        times = []
        for seed in range(4):
            frame = draw(design, np.random.default_rng(seed))
            if len(set(frame.a + 2 * frame.b)) == 4:
                works = (
                    lambda result: result.summary(),
                    lambda result, key=measure: result.interaction("a", "b", measure=key),
                )
                times.append([seconds(design, frame, work) for work in works])
        summary, table = np.array(times).T
        ratio = table.sum() / summary.sum()
        met &= ratio <= MOST_TIMES
        print(
            f"| {name} | {1000 * summary.mean():.0f} | {1000 * table.mean():.0f} | {ratio:.1f} | "
            f"{(table / summary).max():.1f} |"
        )
    return met


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=["coverage", "challenge", "speed"])
    parser.add_argument("--seeds", type=int, nargs=2)
    parser.add_argument("--designs", type=int, nargs="+", default=range(len(DESIGNS)))
    parser.add_argument("--log", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ridgesep.RidgesepWarning)
    names = [list(DESIGNS)[k] for k in options.designs]
    if options.task == "speed":
        return speed(names)
    work, report, seeds = cover, report_coverage, (0, 1000)
    if options.task == "challenge":
        work, report, seeds = challenge, report_challenge, (0, 84)
    known = {}
    if options.log and options.log.exists():
        logged = map(json.loads, options.log.read_text().splitlines())
        known = {(r["task"], r["design"], r["seed"]): r for r in logged}
    records: dict[str, list[dict]] = {name: [] for name in names}
    for seed in range(*(options.seeds or seeds)):
        for name in names:
            record = known.get((options.task, name, seed))
            if record is None:
                record = {"task": options.task, "design": name, "seed": seed} | work(name, seed)
                if options.log:
                    with options.log.open("a") as file:
                        file.write(json.dumps(record) + "\n")
            records[name].append(record)
    return report(records)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
