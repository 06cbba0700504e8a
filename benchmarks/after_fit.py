"""What follows a fit. Each call runs in a process of its own, under a cap of 4 GiB (Linux).

python benchmarks/after_fit.py                 four calls, against the summary
python benchmarks/after_fit.py sweep [WORD]    every call, or those with WORD, at two sizes
python benchmarks/after_fit.py wide            `y ~ .` with 2,000 columns

Times are the processor's. The sweep stops a call that announces minutes of work, or that has run
for PATIENCE seconds. "Silent" is the longest time for which a terminal showed nothing new.
"""

import io
import multiprocessing
import pickle
import resource
import signal
import sys
import time
import warnings

import common
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ridgesep

FORMULA = "y ~ x + ns(age, 3) + C(site)"
CAP, PATIENCE = 4 * 2**30, 4
# Rows, sites, the call, and the targets for its time and its memory.
TARGETS = [
    (20_000, 200, "table()", 2, 2),
    (20_000, 30, "table(measure='rd')", 10, 2),
    (200_000, 5, "plot_effects('age')", 5, 2),
    (200_000, 5, "plot_effects('age', measure='risk')", 10, 2),
]
SIZES = [(2_000, 10), (20_000, 100)]
CALLS = {
    "firth": [
        "summary()",
        "table(crude=True)",
        "table(measure='rd')",
        "effects('x', measure='rd', by='site')",
        "effects('age', at=[-1, 1], by='site')",
        "risks('site', data=frame)",
        "risks('x', by={'age': [-1, 0, 1]})",
        "anova(by='variable')",
        "get_margeff(dummy=True).summary()",
        "get_margeff(at='mean').summary()",
        "get_margeff(at='all').margeff",
        "predict(frame)",
        "get_prediction(method='wald').summary_frame()",
        "get_prediction().summary_frame()",
        "resid_dev",
        "leave_one_out('x')",
        "validate()",
        "validate('bootstrap')",
        "validate(data=frame).plot()",
        "plot_forest()",
        "plot_profile('x')",
        "plot_effects('age', measure='risk')",
        "plot_effects('age', by='site')",
        "save",
    ],
    "prior": [
        "posterior()",
        "leave_one_out('x')",
        "validate().plot_stability()",
        "validate(folds='site')",
    ],
    "mean": ["table()", "risks('x')", "fittedvalues", "predict(frame[:100])", "validate()"],
    "loaded": ["plot_effects('age')"],
    "clustered": ["table()", "effects('x', measure='rd')", "leave_one_out('x')"],
    "matched": ["table(crude=True)", "plot_effects('age')", "leave_one_out('x')", "save"],
    "pooled": ["table()", "effects('x', measure='rd')", "leave_one_out('x')", "save"],
}
WIDE = ["predict(frame)", "effects('g0')", "get_margeff().margeff", "table()", "anova()", "save"]


def fit(kind: str, frame):
    if kind in ("prior", "mean"):
        point = "mean" if kind == "mean" else "mode"
        return ridgesep.ridge_logit(FORMULA, frame).fit(log_f=2, estimate=point)
    if kind == "loaded":
        return ridgesep.load(pickle.dumps(fit("firth", frame)))
    if kind == "pooled":
        noise = np.random.default_rng(0).normal(0, 0.1, (3, len(frame)))
        return ridgesep.pool([fit("firth", frame.assign(age=frame.age + e)) for e in noise])
    if kind == "matched":  # Sets of one case and three controls.
        frame = frame.assign(y=1 * (frame.index % 4 == 0))
        return ridgesep.firth_logit(FORMULA, frame, matched=frame.index // 4).fit()
    groups = frame.index // 20 if kind == "clustered" else None
    return ridgesep.firth_logit(FORMULA, frame, groups=groups).fit()


def perform(result, call: str, frame) -> None:
    if call == "save":
        ridgesep.load(pickle.dumps(result))
    else:
        str(eval(f"result.{call}", {"result": result, "frame": frame}))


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


class Stopped(BaseException):
    pass


def watched(result, call: str, frame) -> str:
    def stop(*_) -> None:
        raise Stopped("stopped")

    def heed(message, *_) -> None:
        if "may take about" in str(message):
            raise Stopped("announced " + str(message).split("about ")[1].split(".")[0])

    warnings.showwarning, ending = heed, ""
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    sys.stderr = terminal = Terminal()
    try:
        perform(result, call, frame)
    except Stopped as reason:
        shown = [line for line in terminal.getvalue().split("\r") if line.strip()]
        ending = f", {reason}" + (f" at {shown[-1].split('|')[0]!r}" if shown else "")
    except (ValueError, MemoryError) as error:
        ending = f", {error!r}"
    signal.setitimer(signal.ITIMER_PROF, 0)
    gaps = np.diff([*terminal.times, time.process_time()])
    silent = f", SILENT for {gaps.max():.1f} s" * int(gaps.max() > 3)
    return f"{gaps.sum():.2f} s, {peak():.2f} GiB{ending}{silent}"


def of_one_fit(kind: str, calls: list[str], rows: int, sites: int) -> list[str]:
    frame = common.sites(rows, sites)
    result = fit(kind, frame)
    return [apart(watched, result, call, frame) for call in calls]


def sweep(word: str = "") -> None:
    print(" | ".join(["Fit", "Call", *(f"{rows:,} rows, {sites} sites" for rows, sites in SIZES)]))
    for kind, every in CALLS.items():
        if calls := [call for call in every if word in f"{kind} {call}"]:
            each = [apart(of_one_fit, kind, calls, *size) for size in SIZES]
            for line in zip(calls, *each, strict=True):
                print(" | ".join([kind, *line]), flush=True)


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
    {"targets": targets, "sweep": sweep, "wide": wide}[part](*words)
