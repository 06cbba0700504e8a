"""Seconds that some work will take on one core of an ordinary computer, to a factor of about 3.

The constants follow the times of ``benchmarks/scale.py`` and ``sparse.py``. No clock is read, so
the same call always gets the same notice.
"""

from collections.abc import Sequence

from ..objectives.firth import Firth
from ..objectives.objective import Objective
from .mixture import Mixture

# Evaluations of the objective: for a limit and its share of a p-value, for a resample's fit, and
# for all the refits without one subject.
_PER_LIMIT, _PER_RESAMPLE, _PER_SUBJECT = 5, 8, 40
# How much dearer a limit is under B's Gauss rules, and where Firth's needs other starts.
_AVERAGED, _CONTESTED = 8, 15
# How much dearer a risk's limit is than a contrast's, and the limits that cost as much as the
# quantiles of a posterior, and as a refit with its interval.
_CURVED, _PER_POSTERIOR, _PER_INTERVAL = 6, 22, 4


def evaluation(objective: Objective) -> float:
    """One problem's share of a Newton step."""
    m, p = objective.sample.x.shape
    q = p - objective.levels.count if objective.levels else p
    per_row = (28 if objective.levels else 8) + q / 2 + q * q / 25
    nanoseconds = m * per_row + q**3 / 25 + (p * (q * q + p) / 3 if objective.levels else 0)
    return 1e-9 * nanoseconds * (2.5 if isinstance(objective, Firth) else 1.0)


def limits(mixtures: Sequence[Mixture], count: int, curved: bool = False) -> float:
    total = 0.0
    for mixture in mixtures:
        factor = _CONTESTED if mixture.central.contested else 1
        factor *= 1 if mixture.draws is None else _AVERAGED
        total += count * _PER_LIMIT * factor * evaluation(mixture.central.objective)
    return total * (_CURVED if curved else 1)


def intervals(mixtures: Sequence[Mixture], count: int, curved: bool = False) -> float:
    """Quantities with their limits and p-values, or with their posteriors."""
    return limits(mixtures, count * (_PER_POSTERIOR if mixtures[0].posterior else 2), curved)


def preparation(objective: Objective) -> float:
    """Making a problem of other rows: merging them, checking the rank, and changing the basis."""
    m, p = objective.sample.x.shape
    return 0.01 + 1e-9 * m * (300 + p * p)


def omission(mixtures: Sequence[Mixture], together: bool) -> float:
    """A coefficient and its interval without one unit, which is cheaper done ``together``."""
    own = 0.0 if together else sum(preparation(m.central.objective) for m in mixtures)
    return own + limits(mixtures, _PER_INTERVAL - 2) + intervals(mixtures, 1)


def single_fit(objective: Objective) -> float:
    return _PER_RESAMPLE * evaluation(objective)


def tuning(objective: Objective) -> float:
    """A search for λ by a criterion, whose many small steps take time however few the rows."""
    return 0.1 + series(objective)


def bootstrap(objective: Firth, resamples: int) -> float:
    """Each resample's fit, and the eigendecomposition for its criterion."""
    criterion = 0.5e-9 * objective.sample.x.shape[1] ** 3
    return resamples * (_PER_RESAMPLE * evaluation(objective) + criterion)


def leave_one_out(objective: Objective, subjects: int) -> float:
    return subjects * _PER_SUBJECT * evaluation(objective)


def series(objective: Objective) -> float:
    """Leave-one-out by the series, which costs as much as a refit for each column."""
    return leave_one_out(objective, objective.sample.x.shape[1])
