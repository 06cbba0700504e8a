"""What follows a fit. Each call runs in a process of its own, under a cap of 4 GiB (Linux).

python benchmarks/after_fit.py                    four calls, against the summary
python benchmarks/after_fit.py sweep [PATTERN]    every call, or those that match, at three sizes
python benchmarks/after_fit.py levels             the same few answers among more and more sites
python benchmarks/after_fit.py limits             the longest and the largest work, and refusals
python benchmarks/after_fit.py wide               `y ~ .` with 2,000 columns

Times are the processor's, and every call runs to its end. A call is marked SILENT if a terminal
showed nothing new for too long, and STEEP if a tenfold step costs more than it should.
"""

import io
import multiprocessing
import os
import pickle
import re
import resource
import sys
import tempfile
import time
import warnings
from typing import NamedTuple

import common
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ridgesep

FORMULA = "y ~ x + ns(age, 3) + C(site)"
CAP = 4 * 2**30
# The bar is due after two seconds, and comes with the next step of the work.
SILENCE = 2.5
# Rows, sites, the call, and the targets for its time and its memory.
TARGETS = [
    (20_000, 200, "table()", 2, 2),
    (20_000, 30, "table(measure='rd')", 10, 2),
    (200_000, 5, "plot_effects('age')", 5, 2),
    (200_000, 5, "plot_effects('age', measure='risk')", 10, 2),
]
# Rows and sites: an ordinary study, ten times its rows, and then ten times its sites too.
SIZES = np.array([[2_000, 10], [20_000, 10], [20_000, 100]])
# A tenfold step may cost this much. The calls that make a refit or a search for each row may take
# ten times more for ten times the rows, and start from fewer.
GROWTH, FEWER = 12, [10, 1]
EXPORTS = "as_text(), as_html(), as_latex(), as_csv(), to_docx('t.docx'), to_excel('t.xlsx')"
CALLS = {
    "firth": [
        "summary()",
        f"summary(); {EXPORTS}",
        "table(crude=True)",
        f"table(); {EXPORTS}, plot()",
        "table(measure='rd')",
        "table(measure='rr', crude=True)",
        "effects('x', measure='rd')",
        "effects('age', measure='rr', per=0.5)",
        "effects('x', measure='rd', by='site')",
        "effects('age', at=[-1, 1], by='site')",
        "effects('site', by='x')",
        "risks('site', data=frame)",
        "risks('x', by={'age': [-1, 0, 1]})",
        "anova(), anova(by='variable'), lr_test('site'), llr_pvalue",
        "contrast('x'), conf_int(cols='x'), profile('x')",
        "bse, cov_params(), tvalues, aic, bic, prsquared, llnull",
        "separation; kind, terms, rows, directions, empty_cells",
        "get_margeff(dummy=True).summary()",
        "get_margeff(at='mean').summary()",
        "get_margeff(at='all').margeff",
        "predict(frame), fittedvalues, resid_dev, resid_pearson, pred_table()",
        "get_prediction(method='wald').summary_frame()",
        "validate(); plot(), plot_stability()",
        "validate('bootstrap')",
        "validate(data=frame).plot()",
        "plot_forest()",
        "plot_profile('x')",
        "plot_effects('site', measure='risk')",
        "plot_effects('age', measure='risk')",
        "plot_effects('age', by='site')",
        "plot_effects('age', measure='risk', by='site')",
        "save",
    ],
    "flac": ["table()", "risks('site')", "validate()"],
    "B": [
        "summary()",
        "table(crude=True)",
        "risks('x')",
        "plot_tuning(), plot_profile('x')",
        "validate(repeats=1)",
    ],
    "D": ["table()", "plot_tuning()", "validate(repeats=1)"],
    "prior": ["table()", "posterior()", "validate()", "validate(folds='site')"],
    "mean": ["table()", "risks('x')", "predict(frame[:100])", "validate(repeats=1)"],
    "clustered": ["table()", "effects('x', measure='rd')", "get_margeff().summary()", "validate()"],
    "weighted": ["table()", "get_prediction(method='wald').summary_frame()", "validate()"],
    "matched": ["table(crude=True)", "plot_effects('age')", "save"],
    "pooled": ["table()", "effects('x', measure='rd')", "anova()", "save"],
    "loaded": ["table()", "plot_effects('age')"],
    "compared": [f"plot(), {EXPORTS}", "save"],
}
BY_ROW = {
    kind: ["leave_one_out('x')"]
    for kind in (
        "firth",
        "flac",
        "B",
        "prior",
        "mean",
        "clustered",
        "weighted",
        "matched",
        "pooled",
    )
}
BY_ROW["firth"].append("get_prediction().summary_frame()")
BY_ROW["mean"].append("fittedvalues, resid_dev")
NINE = [f"s{k:03}" for k in range(1, 10)]
SAME_ANSWERS = [
    ("firth", f"effects('site', at={NINE})"),
    ("flac", f"risks('site', at={NINE})"),
    ("firth", "risks('age', at=np.linspace(-2, 2, 41), by={'site': 's001'})"),
    ("B", "conf_int(cols=np.arange(1, 10).tolist())"),
    ("matched", "conf_int(cols=np.arange(9).tolist())"),
]
# The fit, its rows and sites, and the call.
LIMITS = [
    ("firth", 20_000, 100, "leave_one_out('x')"),
    ("firth", 20_000, 100, "get_prediction().summary_frame()"),
    ("firth", 200_000, 100, "table(measure='rd')"),
    ("prior", 2_000, 100, "effects('age', at=np.linspace(-2, 2, 2_230), by='site')"),
    ("prior", 2_000, 100, "effects('age', at=np.linspace(-2, 2, 2_240), by='site')"),
    ("prior", 100_000, 2, "validate(folds=800, repeats=1)"),
    ("prior", 100_000, 2, "validate(folds=801, repeats=1)"),
    ("prior", 200, 2, "validate('bootstrap', n_boot=100_000).plot_stability()"),
    ("prior", 20_000, 100, "predict(pd.concat([frame] * 50))"),
    ("prior", 20_000, 100, "predict(pd.concat([frame] * 250))"),
    ("firth", 400_000, 100, "risks('x')"),
    ("firth", 400_000, 100, "effects('x', measure='rd')"),
    ("firth", 400_000, 100, "effects('x', measure='rd', data=frame[:50_000])"),
]
# With so many columns each limit takes seconds, so these ask for one variable's.
WIDE = ["predict(frame)", "get_margeff().margeff", "effects('g0')", "lr_test('g0')", "save"]
RIDGE = {
    "B": {"tuning": "B"},
    "D": {"tuning": "D"},
    "prior": {"log_f": 2},
    "mean": {"log_f": 2, "estimate": "mean"},
}


def fit(kind: str, frame):
    rng = np.random.default_rng(0)
    if kind in RIDGE:
        return ridgesep.ridge_logit(FORMULA, frame).fit(**RIDGE[kind])
    if kind == "compared":
        return ridgesep.compare(FORMULA, frame, ["FC", "logF1"])
    if kind == "loaded":
        return ridgesep.load(pickle.dumps(fit("firth", frame)))
    if kind == "pooled":
        noise = rng.normal(0, 0.1, (3, len(frame)))
        return ridgesep.pool([fit("firth", frame.assign(age=frame.age + e)) for e in noise])
    if kind == "matched":  # Sets of one case and three controls.
        frame = frame.assign(y=1 * (frame.index % 4 == 0))
    study = {
        "matched": {"matched": frame.index // 4},
        "clustered": {"groups": frame.index // 20},
        "weighted": {"sample_weights": rng.uniform(1, 3, len(frame))},
    }
    model = ridgesep.firth_logit(FORMULA, frame, **study.get(kind, {}))
    return model.fit(correction="flac" if kind == "flac" else None)


def perform(result, call: str, frame) -> None:
    """Commas part calls on one object, and a semicolon goes on to what the call before it gave."""
    if call == "save":
        content = pickle.dumps(result)
        sys.stderr.write("")
        ridgesep.load(content)
        return
    for step in call.split("; "):
        result = eval(step, {"frame": frame, "np": np, "pd": pd}, Attributes(result))
    str(result)


class Attributes:
    def __init__(self, owner) -> None:
        self.owner = owner

    def __getitem__(self, name: str):
        if name in ("frame", "np", "pd"):
            raise KeyError(name)
        sys.stderr.write("")  # Each call has its own two seconds.
        return getattr(self.owner, name)


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def apart(job, *arguments):
    """The job's answer, from a copy of this process."""
    context = multiprocessing.get_context("fork")
    here, there = context.Pipe(duplex=False)
    process = context.Process(target=lambda: there.send(job(*arguments)))
    process.start()
    there.close()
    answer = here.recv()
    process.join()
    return answer


def with_the_fit(rows: int, sites: int, call: str) -> tuple[float, float]:
    """Seconds and peak GiB."""
    frame = common.sites(rows, sites)
    start = time.process_time()
    perform(fit("firth", frame), call, frame)
    return time.process_time() - start, peak()


def targets() -> None:
    for rows, sites, call, *most in TARGETS:
        base, own = (apart(with_the_fit, rows, sites, c) for c in ("summary()", call))
        ratios = np.divide(own, base)
        print(
            f"{rows:,} rows, {sites} sites, {call}: {own[0]:.1f} s, {own[1]:.2f} GiB; "
            f"{ratios[0]:.1f} and {ratios[1]:.1f} times the summary's; "
            f"{'met' if (ratios <= most).all() else 'MISSED'}",
            flush=True,
        )


class Terminal(io.StringIO):
    def __init__(self) -> None:
        super().__init__()
        self.times = [time.process_time()]

    def isatty(self) -> bool:
        return True

    def write(self, text: str) -> int:
        self.times.append(time.process_time())
        return super().write(text)


class Cost(NamedTuple):
    seconds: float
    gib: float
    silent: float
    said: str

    def __str__(self) -> str:
        silent = f", SILENT for {self.silent:.1f} s" * (self.silent > SILENCE)
        return f"{self.seconds:.2f} s, {self.gib:.2f} GiB{self.said}{silent}"


def watched(result, call: str, frame) -> Cost:
    said = []

    def heed(message, *_) -> None:
        said.extend(
            f", announced {time}"
            for time in re.findall(r"will take about ([\d,]+ \w+)", str(message))
        )

    warnings.showwarning = heed
    sys.stderr = terminal = Terminal()
    try:
        perform(result, call, frame)
    except (ValueError, MemoryError) as error:
        said.append(f", {error!r}")
    gaps = np.diff([*terminal.times, time.process_time()])
    return Cost(gaps.sum(), peak(), float(gaps.max()), "".join(said))


def of_one_fit(kind: str, calls: list[str], rows: int, sites: int) -> list[Cost]:
    frame = common.sites(rows, sites)
    with warnings.catch_warnings(action="ignore"):
        result = fit(kind, frame)
    return [apart(watched, result, call, frame) for call in calls]


def sweep(*words: str) -> None:
    for table, sizes, most in (
        (CALLS, SIZES, [GROWTH, GROWTH]),
        (BY_ROW, SIZES // FEWER, [10 * GROWTH, GROWTH]),
    ):
        heads = (f"{rows:,} rows, {sites} sites" for rows, sites in sizes)
        print(" | ".join(["Fit", "Call", *heads, "Growth"]))
        for kind, every in table.items():
            if calls := [c for c in every if all(re.search(w, f"{kind} {c}") for w in words)]:
                each = [apart(of_one_fit, kind, calls, *size) for size in sizes]
                for call, *costs in zip(calls, *each, strict=True):
                    seconds = np.array([cost.seconds for cost in costs])
                    growth = seconds[1:] / seconds[:-1]
                    verdict = "{:.1f}, {:.1f}".format(*growth) + " STEEP" * any(growth > most)
                    print(" | ".join([kind, call, *map(str, costs), verdict]), flush=True)


def levels() -> None:
    counts = [10, 30, 100, 300]
    print("30,000 rows; sites:", *counts)
    for kind, call in SAME_ANSWERS:
        costs = (apart(of_one_fit, kind, [call], 30_000, sites)[0] for sites in counts)
        print(" | ".join([kind, call, *map(str, costs)]), flush=True)


def limits(*words: str) -> None:
    for kind, rows, sites, call in LIMITS:
        if all(re.search(word, call) for word in words):
            (cost,) = apart(of_one_fit, kind, [call], rows, sites)
            print(f"{kind}, {rows:,} rows, {sites} sites | {call} | {cost}", flush=True)


def wide() -> None:
    y, x = common.gaussian(500, 1999)
    frame = pd.DataFrame(x[:, 1:]).add_prefix("g").assign(y=y)
    start = time.process_time()
    result = ridgesep.ridge_logit("y ~ .", frame).fit(lam=1)
    print(f"500 rows, built and fitted: {time.process_time() - start:.1f} s, {peak():.2f} GiB")
    for call in WIDE:
        print(call, "|", apart(watched, result, call, frame), flush=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    print(common.machine("pandas", "patsy"), flush=True)
    part, *words = sys.argv[1:] or ["targets"]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        {job.__name__: job for job in (targets, sweep, levels, limits, wide)}[part](*words)
