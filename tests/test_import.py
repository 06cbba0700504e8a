"""Importing ridgesep does not change how other code warns."""

import subprocess
import sys

THREE_FAILING_FITS = """
import warnings
warnings.filterwarnings("error", ".*letter case")
import ridgesep
from statsmodels.discrete.discrete_model import Logit

for _ in range(3):
    Logit([0, 1, 0, 1, 1], [[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]]).fit(maxiter=1, disp=0)
try:
    ridgesep.firth_logit("y ~ g", {"y": [0, 1, 0, 1], "g": ["no", "no", "No", "No"]})
except ridgesep.DataWarning:
    print("raised")
"""


def test_importing_keeps_the_filters_of_statsmodels_and_of_the_user():
    done = subprocess.run(
        [sys.executable, "-c", THREE_FAILING_FITS], capture_output=True, text=True
    )
    assert done.stderr.count("ConvergenceWarning: Maximum Likelihood") == 3
    assert done.stdout == "raised\n"
