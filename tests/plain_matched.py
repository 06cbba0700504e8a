"""The conditional likelihood by listing every subset. It shares no code with the package."""

from itertools import combinations

import numpy as np
from scipy.optimize import linprog, minimize


class Enumerated:
    def __init__(self, x, y, sets, offset=0.0):
        rows, self.sets = np.column_stack([x, offset + np.zeros(len(y))]), []
        for label in np.unique(sets):
            own, cases = rows[sets == label], y[sets == label] == 1
            subsets = np.array(list(combinations(range(len(own)), cases.sum())), dtype=int)
            self.sets.append(own[subsets].sum(axis=1) - own[cases].sum(axis=0))

    def parts(self, beta):
        """The log-likelihood and the information."""
        value, information = 0.0, 0.0
        for sums in self.sets:
            eta = sums @ np.append(beta, 1)
            total = np.logaddexp.reduce(eta)
            chance = np.exp(eta - total)
            apart = (sums - chance @ sums)[:, :-1]
            value, information = value - total, information + (apart.T * chance) @ apart
        return value, information

    def firth(self, beta):
        value, information = self.parts(beta)
        sign, size = np.linalg.slogdet(information)
        return value + size / 2 if sign > 0 else -1e6

    def unbounded(self, contrast):
        """Whether the contrast can grow along a direction that favours no other subset."""
        rows = np.vstack(self.sets)[:, :-1]
        return -linprog(-contrast, A_ub=rows, b_ub=np.zeros(len(rows)), bounds=(-1, 1)).fun > 1e-7


def highest(objective, starts, j=None, level=0.0):
    """The best of BFGS's maxima, perhaps with coefficient j held at a level."""
    if j is not None:
        return highest(lambda b: objective(np.insert(b, j, level)), np.delete(starts, j, axis=1))
    return max(-minimize(lambda b: -objective(b), start).fun for start in starts)
