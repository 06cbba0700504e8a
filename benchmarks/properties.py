"""Many random draws of tests/draws.py. With a log, a run that was stopped goes on where it ended.

python benchmarks/properties.py 0 5000 --log properties.log
"""

import argparse
import sys
import traceback
from collections import Counter
from pathlib import Path

import common

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import draws


def verdict(seed: int) -> str:
    try:
        return "held" if draws.check(seed) else "refused"
    except Exception as error:
        names = [frame.name for frame in traceback.extract_tb(error.__traceback__)]
        draw = draws.Draw.of(seed)
        about = f"{draw.method}, {draw.formula}, {list(draw.options)}, {draw.measure}"
        return f"FAILED {names[2:3] or names[-1:]} {about}: {' '.join(str(error).split())[:90]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", type=int, nargs=2, metavar="SEED", help="from, and up to")
    parser.add_argument("--log", type=Path, help="a file that keeps the verdicts")
    options = parser.parse_args()
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    done = {int(seed): text for seed, text in (line.split(" ", 1) for line in lines)}
    print(common.machine("pandas"))
    for seed in range(*options.seeds):
        if seed not in done:
            done[seed] = verdict(seed)
            if options.log:
                with options.log.open("a") as file:
                    print(seed, done[seed], file=file)
        if done[seed].startswith("FAILED"):
            print(seed, done[seed], flush=True)
    counts = Counter(done[seed].split()[0] for seed in range(*options.seeds))
    print(dict(counts))
    sys.exit(bool(counts["FAILED"]))


if __name__ == "__main__":
    main()
