"""``python -m ridgesep`` prints the endometrial analysis of Šinkovec et al. (2020)."""

import argparse
import io
import os
import sys

from . import __version__, compare, datasets, ridge_logit

_FULL, _SINGLE = "HG ~ NV + PI + EH", "HG ~ NV"


def _example() -> None:
    data = datasets.endometrial()
    print(ridge_logit(_FULL, data).fit(tuning="B").summary())
    print("\n\nThe paper's table, computed: the univariable model\n")
    methods = {
        "FC": "FC",
        "B": {"standardize": "unit"},
        "D": "D",
        "E": "E",
        "C": {"ties": "smallest"},
        "A": "A",
    }
    print(compare(_SINGLE, data, methods))
    print(
        "\nTwo cells of this half need an option other than the default to match the paper:\n"
        '  B is fitted with standardize="unit", and C with ties="smallest".'
    )
    print("\n\nThe paper's table, computed: the multivariable model, with the defaults\n")
    print(compare(_FULL, data))


def _main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m ridgesep",
        description="Print the endometrial analysis of Sinkovec et al. (2020), computed afresh.",
        epilog="Your own data are analysed from Python: see ridgesep.firth_logit and "
        "ridgesep.ridge_logit. For simulation studies see python -m ridgesep.simulation --help.",
    )
    parser.add_argument("--version", action="version", version=f"ridgesep {__version__}")
    parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A Windows code page has no Greek letters.
    try:
        _example()
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


if __name__ == "__main__":
    _main()
