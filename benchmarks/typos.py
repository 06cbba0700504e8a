"""How often the warning about mistyped levels fires on real data, and how many typos it finds.

    Rscript benchmarks/typos.R > levels.csv && python benchmarks/typos.py levels.csv

The data sets are those of statsmodels and of the installed R packages. To count what it finds, the
most common level of each column gets one more subject, with one random slip in one of its words.
"""

import re
import string
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.datasets

from ridgesep._design.frames.typos import warn_of_levels


def factors(path):
    table = pd.read_csv(
        path, dtype={"level": str}, keep_default_na=False, encoding_errors="replace"
    )
    for key, rows in table.groupby(["source", "column"]):
        yield key, rows.groupby(rows["level"].str.strip())["n"].sum()
    for file in sorted(Path(statsmodels.datasets.__file__).parent.glob("*/*.csv")):
        frame = pd.read_csv(file, sep=None, engine="python", encoding_errors="replace")
        for name in frame.select_dtypes(exclude="number"):
            yield (f"statsmodels::{file.stem}", name), frame[name].astype(str).value_counts()


def typos(counts):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_levels(counts.to_dict(), "x")
    return [str(w.message).split(". Each")[0] for w in caught if "mistyped" in str(w.message)]


def slip(level, rng):
    words = list(re.finditer("[A-Za-z]{4,}", level))
    word, letter = words[rng.integers(len(words))], rng.choice(list(string.ascii_lowercase))
    k = rng.integers(word.start(), word.end() - 1)
    swapped, kept = level[k + 1] + level[k], level[k : k + 2]
    return (
        level[:k] + rng.choice([swapped, kept[0], kept + letter, kept[0] + letter]) + level[k + 2 :]
    )


def main(path):
    rng, used, warned, found = np.random.default_rng(0), [], 0, []
    for key, counts in factors(path):
        counts = counts.drop("", errors="ignore")
        if not 2 <= len(counts) <= min(2000, max(20, counts.sum() / 2)):
            continue  # No model would take it as a factor.
        used.append(key[0])
        if messages := typos(counts):
            warned += 1
            print(*key, *messages)
        elif counts.max() >= 4 and re.search("[A-Za-z]{4}", common := counts.idxmax()):
            typed = slip(common, rng)
            if typed.casefold() not in counts.index.str.casefold():
                found.append(bool(typos(pd.concat([counts, pd.Series({typed: 1})]))))
    print(f"Warnings for {warned} of {len(used)} factors in {len(set(used))} data sets.")
    print(f"Found {sum(found)} of {len(found)} planted typos.")


if __name__ == "__main__":
    main(sys.argv[1])
