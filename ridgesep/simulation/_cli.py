"""The command line, ``python -m ridgesep.simulation``."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ridgesep import RidgesepWarning, __version__

from ._methods import BUILT_IN
from ._plot import MEASURES, check_matplotlib, plot_nested_loop
from ._run import run
from ._scenario import paper_scenarios
from ._summary import summarize

_SHOWN = ["scenario", "method", "term", "rmse", "coverage_pct", "median_width", "n_rep", "n_failed"]
_RUN_OPTIONS = {"replicates": "n_rep", "seed": "rng", "jobs": "n_jobs"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    parser = _parser()
    argv = sys.argv[1:] if argv is None else argv
    args = parser.parse_args(argv or ["--help"])
    try:
        _check(args)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RidgesepWarning)
            summary = _read(args) if args.read else _run(args)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print(f"warning: {message}", file=sys.stderr)
        if args.summary:
            summary.to_csv(args.summary, index=False, float_format="%.6g")
        else:
            _show(summary[_SHOWN].to_string(index=False, float_format="{:.2f}".format))
        if args.plots:
            _save_plots(summary, args.plots)
    except KeyboardInterrupt:
        kept = f" Finished replicates are in {args.out}; the same command resumes the run."
        print("Stopped." + (kept if args.out else ""), file=sys.stderr)
        return 130
    except (ValueError, ImportError, OSError) as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 2
    return 0


def _show(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m ridgesep.simulation",
        description="Run the simulation study of Sinkovec et al. (2020), or a part of it.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ridgesep {__version__}")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--out", type=Path, metavar="CSV", help="write the replicates here, or resume this file")
    add("--read", type=Path, nargs="+", metavar="CSV", help="run nothing; report on these files")

    add = parser.add_argument_group("what to run, or with --read what to keep").add_argument
    add("--K", type=int, nargs="+", help="numbers of covariates (default: 7 10 15)")
    add("--N", type=int, nargs="+", help="sample sizes (default: 80 200 500)")
    add("--beta1", type=float, nargs="+", help="true effects of x1 (default: 0.69 1.39 2.08)")
    add("--noise", nargs="+", choices=["no", "yes"], help="fit x3 to x7 too (default: no yes)")
    add("--methods", nargs="+", metavar="NAME", help=f"of {' '.join(BUILT_IN)} (default: FC B)")

    add = parser.add_argument_group("how to run").add_argument
    add("--replicates", type=int, metavar="INT", help="of each scenario (default: 1000)")
    add("--seed", type=int, metavar="INT", help="of the whole study (default: 0)")
    add("--jobs", type=int, metavar="INT", help="worker processes, -1 for all cores (default: 1)")
    add("--no-progress", action="store_true", help="show no progress bar")

    add = parser.add_argument_group("reports").add_argument
    add("--summary", type=Path, metavar="CSV", help="write the summary (default: print a part)")
    add("--plots", type=Path, metavar="DIR", help="write the nested-loop plots here, as PNG")
    return parser


def _check(args: argparse.Namespace) -> None:
    """Find now what would otherwise fail, or do harm, after hours of work."""
    for flag in _RUN_OPTIONS:
        if args.read and getattr(args, flag) is not None:
            raise ValueError(f"--{flag} has no meaning with --read; leave one of them out.")
    if args.summary:
        if args.summary.resolve() in [path.resolve() for path in args.read or [args.out] if path]:
            raise ValueError(f"--summary {args.summary} would overwrite the replicates; rename it.")
        if args.summary.is_dir():
            raise ValueError(f"--summary {args.summary} is a directory; name a file.")
        args.summary.parent.mkdir(parents=True, exist_ok=True)
    if args.plots:
        check_matplotlib()
        args.plots.mkdir(parents=True, exist_ok=True)


def _design(args: argparse.Namespace) -> dict[str, list]:
    noise = args.noise and [answer == "yes" for answer in args.noise]
    chosen = {"K": args.K, "N": args.N, "beta1": args.beta1, "noise": noise}
    return {name: values for name, values in chosen.items() if values}


def _run(args: argparse.Namespace) -> pd.DataFrame:
    options = {name: getattr(args, flag) for flag, name in _RUN_OPTIONS.items()}
    options["methods"] = args.methods
    replicates = run(
        paper_scenarios(**_design(args)),
        out=args.out,
        progress=not args.no_progress,
        **{name: value for name, value in options.items() if value is not None},
    )
    return summarize(replicates)


def _read(args: argparse.Namespace) -> pd.DataFrame:
    summary = summarize(args.read)
    chosen = _design(args) | ({"method": args.methods} if args.methods else {})
    for name, values in chosen.items():
        present = pd.Series(summary[name]).dropna().unique().tolist()
        if absent := [value for value in values if value not in present]:
            raise ValueError(f"No replicates have {name} {absent}; choose from {present}.")
        summary = summary[summary[name].isin(values)]
    return summary


def _save_plots(summary: pd.DataFrame, directory: Path) -> None:
    from matplotlib.figure import Figure

    plots = {"separation_pct": ("separation_pct", None)} | {
        f"{measure}_{term}": (measure, term)
        for measure in MEASURES
        for term in summary["term"].unique()
        if measure != "separation_pct"
    }
    for name, (measure, term) in plots.items():
        figure = Figure(figsize=(12, 6), layout="constrained")
        plot_nested_loop(summary, measure, term=term, ax=figure.add_subplot())
        figure.savefig(directory / f"{name}.png", dpi=110)
