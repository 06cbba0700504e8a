"""Compare the diagnosis of separation with one plain linear program for each row and term.

    python benchmarks/separation.py ANSWERS.json [FIRST LAST]

The plain answers cost far more than ours. They are kept in the file, so that runs under other
releases of SciPy can share them.
"""

import json
import sys
from pathlib import Path

import scipy

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import plain
from separated_sets import diagnose, draw


def main(path, first=0, last=3000):
    answers = json.loads(path.read_text()) if path.exists() else {}
    separated, wrong = 0, []
    for seed in range(first, last):
        x, y = draw(seed)
        if str(seed) not in answers:
            rows, ways = plain.separation(x, y)
            answers[str(seed)] = [rows, [list(way) for way in ways.items()] if rows else []]
        rows, ways = answers[str(seed)]
        separated += bool(rows)
        try:
            if diagnose(x, y) != (rows, dict(ways)):
                wrong.append(seed)
        except (ValueError, RuntimeError) as error:
            wrong.append((seed, type(error).__name__))
    path.write_text(json.dumps(answers))
    print(f"SciPy {scipy.__version__}: {last - first} sets, {separated} separated, wrong: {wrong}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
