"""Maps each method's label, such as "FLIC", to its options of ``fit``.

``compare``, ``screen`` and the simulation take these labels.
"""

from typing import Any

LABELS: dict[str, dict[str, Any]] = {
    "FC": {"correction": None},
    "FLIC": {"correction": "flic"},
    "FLAC": {"correction": "flac"},
    **{rule: {"tuning": rule} for rule in "BTDAEC"},
    "ML": {"lam": 0},
    "prior16": {"lam": 0.5, "standardize": "gelman"},
    "prior50": {"lam": 0.25, "standardize": "gelman"},
    "logF1": {"log_f": 1},
    "logF2": {"log_f": 2},
    "logF2-mean": {"log_f": 2, "estimate": "mean"},
    "logF2-median": {"log_f": 2, "estimate": "median"},
}
