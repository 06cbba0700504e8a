"""Cox's model the slow way: every risk set is formed, and nothing of ridgesep is used."""

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import logsumexp


def example():
    """Thirty made-up subjects with ties, and no death among the ten with x = 1."""
    i = np.arange(30)
    stop = 2 + 7 * i % 11
    return pd.DataFrame(
        {
            "x": (i % 3 == 0).astype(int),
            "z": 5 * i % 7 - 3,
            "start": np.where(i % 5 == 0, stop // 2, 0),
            "stop": stop,
            "died": ((i % 3 > 0) & (i % 4 > 0)).astype(int),
            "s": i // 15,
        }
    )


def split(frame, rng, cuts=2):
    """The same follow-up in more rows, shuffled, with the column ``patient``."""
    frame = frame.assign(patient=np.arange(len(frame)), start=frame.start * 1.0)
    frame["stop"] = frame.stop * 1.0
    for _ in range(cuts):
        # Half of the cuts are at the time of someone's exit.
        at = rng.uniform(frame.start, frame.stop)
        at = np.where(rng.random(len(at)) < 0.5, rng.choice(frame.stop, len(at)), at)
        cut = (frame.start < at) & (at < frame.stop)
        before = frame[cut].assign(stop=at[cut], died=0)
        after = frame.assign(start=np.where(cut, at, frame.start))
        frame = pd.concat([before, after], ignore_index=True)
    return frame.iloc[rng.permutation(len(frame))].reset_index(drop=True)


class Cox:
    """``weights`` has a row for each event, with the weight of every subject in its risk set."""

    def __init__(self, x, stop, died, start=None, strata=None, offset=None, ties="efron"):
        self.x, stop, died = np.asarray(x, float), np.asarray(stop), np.asarray(died, bool)
        start = np.full(len(stop), -np.inf) if start is None else np.asarray(start)
        strata = np.zeros(len(stop)) if strata is None else np.asarray(strata)
        self.offset = np.zeros(len(stop)) if offset is None else np.asarray(offset)
        self.events, weights = np.flatnonzero(died), []
        for i in self.events:
            weight = 1.0 * ((strata == strata[i]) & (start < stop[i]) & (stop[i] <= stop))
            tied = died & (strata == strata[i]) & (stop == stop[i])
            if ties == "efron":
                weight[tied] = 1 - tied[:i].sum() / tied.sum()
            weights.append(weight)
        self.weights = np.array(weights)
        with np.errstate(divide="ignore"):
            self._logs = np.log(self.weights)

    def parts(self, beta):
        """The log-likelihood, its score, each subject's share of each risk set, and x − mean."""
        eta = self.x @ beta + self.offset
        logs = eta + self._logs
        top = logs.max(axis=1, keepdims=True)
        share = np.exp(logs - top)
        total = share.sum(axis=1, keepdims=True)
        share /= total
        mean = share @ self.x
        value = eta[self.events].sum() - (top + np.log(total)).sum()
        return value, (self.x[self.events] - mean).sum(axis=0), share, self.x - mean[:, None]

    def loglike(self, beta):
        eta = self.x @ beta + self.offset
        return eta[self.events].sum() - logsumexp(eta + self._logs, axis=1).sum()

    def firth_and_gradient(self, beta):
        value, score, share, z = self.parts(beta)
        share, z = share.ravel(), z.reshape(-1, len(beta))
        information = (z.T * share) @ z
        values, vectors = np.linalg.eigh(information)
        if not values[0] > 1e-14 * values[-1] > 1e-200:
            return -1e10, np.zeros(len(beta))
        squares = (z @ vectors) ** 2 @ (1 / values)
        return value + np.log(values).sum() / 2, score + (share * squares) @ z / 2

    def firth(self, beta):
        return self.firth_and_gradient(beta)[0]

    def comparisons(self):
        """x of each event minus that of each other subject then at risk, and who those are."""
        event, other = np.nonzero(self.weights)
        keep = self.events[event] != other
        return self.x[self.events[event[keep]]] - self.x[other[keep]], other[keep]

    def can_run_off(self, direction):
        """Whether the likelihood never falls along some d with direction·d > 0."""
        rows = self.comparisons()[0]
        found = optimize.linprog(-direction, -rows, np.zeros(len(rows)), bounds=(-1, 1))
        return found.fun < -1e-7


def maximum(objective, start, fixed=None):
    """The coefficients and the value at a local maximum; ``fixed`` is a position and its value."""

    def whole(free):
        return free if fixed is None else np.insert(free, *fixed)

    start = np.asarray(start, float) if fixed is None else np.delete(start, fixed[0])
    if not len(start):
        return whole(start), objective(whole(start))
    found = optimize.minimize(lambda free: -objective(whole(free)), start, jac="3-point", tol=1e-8)
    return whole(found.x), -found.fun


def inference(objective, size, j):
    """Coefficient j, its 95% profile limits, and its p-value."""
    beta, top = maximum(objective, np.zeros(size))

    def deviance(value):
        return 2 * (top - maximum(objective, beta, (j, value))[1])

    limits = [
        optimize.brentq(lambda v: deviance(v) - stats.chi2.ppf(0.95, 1), beta[j], far, xtol=1e-7)
        for far in (beta[j] - 9, beta[j] + 9)
    ]
    return [beta[j], *limits, stats.chi2.sf(deviance(0.0), 1)]
