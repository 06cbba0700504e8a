"""The profiles of RERI and AP by elimination and BFGS. It shares no code with the package.

Three likelihoods take one form here: in each of some sets, one row was chosen. A matched set chose
its case, a risk set the subject who failed, and a subject of a logistic model chose between its own
row and a row of zeros. The first three coefficients are the logarithms of the ratios for the first
exposure alone, the second alone, and both. Holding RERI or AP fixes any one of those, given the
other two.
"""

import numpy as np
import pandas as pd


def cells(*counts):
    """Rows from the events and others with neither exposure, a alone, b alone, and both."""
    rows = [
        (k % 2, k // 2, y)
        for k, pair in enumerate(counts)
        for y, count in zip((1, 0), pair, strict=True)
        for _ in range(count)
    ]
    return pd.DataFrame(rows, columns=["a", "b", "y"])


# Oral cancer (Rothman and Keller, 1972), and a made-up study with no doubly exposed control.
ORAL = cells((3, 20), (6, 12), (8, 18), (225, 166))
EMPTY = cells((10, 60), (8, 20), (6, 15), (9, 0))


class Choices:
    """``rows`` has the shape (sets, members, columns), with the chosen member first.

    ``precision`` is a ridge penalty as a matrix, or None for Firth's penalty.
    """

    def __init__(self, rows, present, weight, precision=None):
        self.rows, self.weight, self.precision = rows - rows[:, :1], weight, precision
        self.absent = np.where(present, 0.0, -np.inf)

    @classmethod
    def logistic(cls, x, y, precision=None):
        distinct, weight = np.unique(x * (2 * y[:, None] - 1), axis=0, return_counts=True)
        rows = np.stack([distinct, np.zeros_like(distinct)], axis=1)
        return cls(rows, np.ones(rows.shape[:2], bool), weight, precision)

    @classmethod
    def of_sets(cls, x, sets, precision=None):
        """Each set lists its rows of ``x``, the chosen one first."""
        rows = np.zeros((len(sets), max(map(len, sets)), x.shape[1]))
        present = np.zeros(rows.shape[:2], bool)
        for k, members in enumerate(sets):
            rows[k, : len(members)], present[k, : len(members)] = x[members], True
        return cls(rows, present, np.ones(len(sets)), precision)

    @classmethod
    def matched(cls, x, y, labels, precision=None):
        """For one case in each set."""
        sets = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        return cls.of_sets(x, [own[np.argsort(-y[own])] for own in sets], precision)

    @classmethod
    def hazards(cls, x, time, died, precision=None):
        """For times without ties."""
        sets = [[i, *np.flatnonzero(time > time[i])] for i in np.flatnonzero(died)]
        return cls.of_sets(x, sets, precision)

    def objective(self, beta):
        """The values and gradients at the rows of ``beta``."""
        k, p = beta.shape
        eta = (self.rows @ beta.T).transpose(2, 0, 1) + self.absent
        top = eta.max(axis=2, keepdims=True)
        chance = np.exp(eta - top)
        total = chance.sum(axis=2, keepdims=True)
        chance /= total
        mean = (chance[:, :, None, :] @ self.rows)[:, :, 0]
        value, gradient = -(top + np.log(total))[..., 0] @ self.weight, -self.weight @ mean
        if self.precision is not None:
            pull = beta @ self.precision
            return value - (pull * beta).sum(axis=1) / 2, gradient - pull
        apart = (self.rows - mean[:, :, None]).reshape(k, -1, p)
        weighted = apart * (chance * self.weight[:, None]).reshape(k, -1, 1)
        information = weighted.swapaxes(1, 2) @ apart
        sign, size = np.linalg.slogdet(information)
        sound = (sign > 0) & (size > -200)
        information[~sound] = np.eye(p)
        leverage = ((apart @ np.linalg.inv(information)) * apart).sum(axis=2)
        gradient = gradient + (leverage[:, None] @ weighted)[:, 0] / 2
        return np.where(sound, value + size / 2, -np.inf), gradient


class Rates:
    """Poisson's likelihood with Firth's penalty."""

    def __init__(self, x, y, time):
        self.rows, self.y, self.time = x, y, time

    def objective(self, beta):
        x, eta = self.rows, beta @ self.rows.T
        mean = self.time * np.exp(np.clip(eta, -40, 40))
        information = (x.T * mean[:, None]) @ x
        leverage = ((x @ np.linalg.pinv(information)) * x).sum(axis=2) * mean
        value = eta @ self.y - mean.sum(axis=1) + np.linalg.slogdet(information)[1] / 2
        return value, (self.y - mean + leverage / 2) @ x


def columns(a, b, *others):
    """Indicators of the three exposed categories, and then the other columns."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    return np.column_stack([a * (1 - b), b * (1 - a), a * b, *others])


def climb(objective, start):
    """BFGS from all starts at once. ``objective`` takes points and their positions."""
    k, eye = np.arange(len(start)), np.eye(start.shape[1])
    beta, (value, gradient) = start.copy(), objective(start, k)
    inverse, share = np.tile(eye / 2, (len(beta), 1, 1)), np.ones(len(beta))
    k = k[np.isfinite(value)]
    for _ in range(150):
        step = (inverse[k] @ gradient[k, :, None])[..., 0]
        step *= (share[k] / np.maximum(1, np.abs(step).max(axis=1) / 4))[:, None]
        promise = (step * gradient[k]).sum(axis=1)
        k, step, promise = (part[promise > 1e-9] for part in (k, step, promise))
        if not len(k):
            break
        there, slope = objective(beta[k] + step, k)
        good = there > value[k] + 1e-3 * promise
        share[k] = np.where(good, np.minimum(1, 4 * share[k]), share[k] / 4)
        moved, step, change = k[good], step[good], (gradient[k] - slope)[good]
        beta[moved] += step
        value[moved], gradient[moved] = there[good], slope[good]
        bend = (step * change).sum(axis=1)
        scaled = step * np.where(bend > 1e-14, 1 / bend, 0)[:, None]
        left = eye - scaled[:, :, None] * change[:, None, :]
        updated = left @ inverse[moved] @ left.swapaxes(1, 2) + scaled[:, :, None] * step[:, None]
        inverse[moved] = updated * np.where(bend > 1e-14, 1, 2)[:, None, None]
    return beta, value


def fit(model):
    """The estimate, and the objective there."""
    starts = np.random.default_rng(0).normal(size=(8, model.rows.shape[-1]))
    with np.errstate(all="ignore"):
        beta, value = climb(lambda beta, _: model.objective(beta), starts)
    return beta[value.argmax()], value.max()


def statistics(model, held, starts=12):
    """The least likelihood-ratio statistic found for each pair of "reri" or "ap" and a level."""
    rng, (estimate, top) = np.random.default_rng(0), fit(model)
    # Each constraint is linear in the three ratios: weights @ ratios + constant = 0.
    lines = [[-1, -1, 1, 1 - z] if name == "reri" else [-1, -1, 1 - z, 1] for name, z in held]
    lines = np.repeat(np.array(lines, float), 8 * starts, axis=0)
    solved = np.arange(len(lines)) % 3
    start = estimate * rng.choice([0, 0.5, 1, 1, 1, 2], (len(lines), 1))
    start[:, :3] += rng.normal(size=(len(lines), 3)) * rng.choice([0.5, 1.5, 3], (len(lines), 1))

    def completed(beta, k):
        beta, own = beta.copy(), (np.arange(len(k)), solved[k])
        terms = lines[k, :3] * np.exp(beta[:, :3])
        terms[own] = 0.0
        rest = terms.sum(axis=1) + lines[k, 3]
        beta[own] = np.log(-rest / lines[k, solved[k]])
        return beta, terms / rest[:, None], own

    def objective(beta, k):
        k = kept[k]
        beta, slopes, own = completed(beta, k)
        possible = np.isfinite(beta).all(axis=1)
        value, gradient = model.objective(np.where(possible[:, None], beta, 0.0))
        gradient[:, :3] += gradient[own][:, None] * slopes
        gradient[own] = 0.0
        return np.where(possible & np.isfinite(gradient).all(axis=1), value, -np.inf), gradient

    with np.errstate(all="ignore"):
        # Many starts ask for a negative ratio. Of the others, the first so many are climbed.
        possible = np.isfinite(completed(start, np.arange(len(start)))[0]).all(axis=1)
        possible = possible.reshape(len(held), -1)
        kept = np.flatnonzero(possible & (possible.cumsum(axis=1) <= starts))
        values = np.full(len(start), -np.inf)
        values[kept] = climb(objective, start[kept])[1]
    return 2 * (top - values.reshape(len(held), -1).max(axis=1))
