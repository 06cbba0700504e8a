"""A penalty that the user gives."""

from .._design.penalty import Penalty
from .._messages import is_number
from .record import Rule, Tuning


def tune(penalty: Penalty, *, lam: float) -> Tuning:
    if not is_number(lam) or lam < 0:
        raise ValueError(
            f"lam={lam!r} is not allowed. Give one finite number, 0 or more. To search several "
            'values use tuning="D" with grid=, and for a penalty by term use prior_or=.'
        )
    return Tuning(float(lam), penalty, "fixed lambda" if lam else "none (maximum likelihood)")


RULES = (Rule("fixed", tune, keyword="lam"),)
