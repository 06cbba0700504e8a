"""Rule T on the unit scale in the paper's scenarios, which explains the paper's intervals for T.

python benchmarks/t_unit.py docs/study/t_unit.csv
"""

import sys
from functools import partial

import common  # noqa: F401

from ridgesep import ridge_logit
from ridgesep.simulation import paper_scenarios, run, summarize


def fit(formula, data, truth):
    return ridge_logit(formula, data).fit("T", true_params=truth, standardize="unit")


if __name__ == "__main__":
    runs = [run(s, {"T": partial(fit, truth=s.true_params)}, n_rep=300) for s in paper_scenarios()]
    summarize(runs).to_csv(sys.argv[1], index=False, float_format="%.5g")
