"""Validation by loops over single subjects. It shares no code with the package."""

import numpy as np
import plain
from scipy.special import expit


def pairs(eta, y, w):
    """The weight of the pairs that are in the right order, and of all pairs."""
    gap = eta[y == 1, None] - eta[y == 0]
    weight = np.outer(w[y == 1], w[y == 0])
    return np.array([np.sum(weight * np.where(np.abs(gap) < 1e-9, 0.5, gap > 0)), weight.sum()])


def measures(eta, y, w=None, folds=None):
    eta, y = np.asarray(eta, float), np.asarray(y, float)
    w, folds = (np.ones(len(y)) if v is None else np.asarray(v) for v in (w, folds))
    right, total = sum(pairs(*(v[folds == k] for v in (eta, y, w))) for k in set(folds))
    ones = np.ones((len(y), 1))
    slope = plain.ridge(np.column_stack([ones, eta]), y, np.zeros(2), w)[1][1]
    intercept = plain.ridge(ones, y, np.zeros(1), w, eta)[1][0]
    return np.array([right / total, np.average((y - expit(eta)) ** 2, weights=w), slope, intercept])


def held_out(fit, frame, folds):
    """Each row's linear predictor from ``fit`` of the other folds."""
    eta = np.empty(len(frame))
    for k in set(folds):
        eta[folds == k] = fit(frame[folds != k]).predict(frame[folds == k], which="linear")
    return eta


def delong(eta, y):
    gap = eta[y == 1, None] - eta[y == 0]
    right = np.where(np.abs(gap) < 1e-9, 0.5, gap > 0)
    return sum(right.mean(axis).var(ddof=1) / right.shape[1 - axis] for axis in (0, 1))
