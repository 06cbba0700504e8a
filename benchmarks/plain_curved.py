"""The highest penalized likelihood with a risk difference or ratio held fixed, from many starts.

It shares no code with the package, and works differently. The model must have a coefficient that
moves only the first population's logits, all by the same amount, as an exposure's main effect does.
The first risk rises with that coefficient, so the constraint fixes it given the others. It is
eliminated, and BFGS climbs in the others from all starts at once.
"""

from dataclasses import dataclass

import numpy as np
import plain_search
from scipy.special import expit


@dataclass(frozen=True)
class Model:
    """``precision`` is each coefficient's ridge penalty, or None for Firth's penalty.

    ``exposed`` and ``unexposed`` are the populations' designs, and ``column`` the exposure's.
    """

    x: np.ndarray
    y: np.ndarray
    precision: np.ndarray | None
    exposed: np.ndarray
    unexposed: np.ndarray
    column: int

    def objective(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.precision is None:
            return plain_search.objective(self.x, self.y, beta)[:2]
        eta = beta @ self.x.T
        value = eta @ self.y - np.logaddexp(0, eta).sum(axis=1) - beta**2 @ self.precision / 2
        return value, (self.y - expit(eta)) @ self.x - beta * self.precision

    def held(self, beta: np.ndarray, ratio: np.ndarray, shift: np.ndarray) -> tuple:
        """The points where R₁ = ratio × R₀ + shift, their values, and the gradients along that."""
        beta, j = beta.copy(), self.column
        eta = beta @ self.unexposed.T
        risk, rest = expit(eta), expit(-eta)
        # One minus the risk is computed apart, so that it keeps its digits near 0. With a large
        # ratio that form would cancel instead.
        wanted = ratio * risk.mean(axis=1) + shift
        apart = ratio * rest.mean(axis=1) + (1 - ratio) - shift
        wanted_rest = np.where(ratio > 2, 1 - wanted, apart)
        target = np.log(wanted / wanted_rest)
        possible = np.isfinite(target)
        target[~possible] = 0.0
        across = -ratio[:, None] * ((risk * rest) @ self.unexposed)

        others = beta @ self.exposed.T - beta[:, [j]]
        low, high = target - others.max(axis=1), target - others.min(axis=1)
        own = np.clip(beta[:, j], low, high)
        for _ in range(40):
            eta = others + own[:, None]
            risk, rest = expit(eta), expit(-eta)
            events, nonevents = risk.sum(axis=1), rest.sum(axis=1)
            gap = np.log(events / nonevents) - target
            solved = np.abs(gap) < 1e-10
            if (solved | ~possible).all():
                break
            low, high = np.where(gap < 0, own, low), np.where(gap > 0, own, high)
            newton = own - gap / ((risk * rest).sum(axis=1) * (1 / events + 1 / nonevents))
            inside = (newton >= low) & (newton <= high)
            own = np.where(solved, own, np.where(inside, newton, (low + high) / 2))
        beta[:, j] = own
        across += (risk * rest) @ self.exposed
        value, gradient = self.objective(beta)
        gradient = gradient - across * (gradient[:, j] / across[:, j])[:, None]
        sound = possible & solved & np.isfinite(gradient).all(axis=1)
        return beta, np.where(sound, value, -np.inf), gradient


def climb(model: Model, start: np.ndarray, ratio: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The value at which each start ends."""
    beta, value, gradient = model.held(start, ratio, shift)
    eye = np.eye(start.shape[1])
    inverse = np.tile(np.linalg.inv(model.x.T @ model.x / 10 + 0.1 * eye), (len(beta), 1, 1))
    k, share = np.flatnonzero(np.isfinite(value)), np.ones(len(beta))
    for _ in range(120):
        step = np.einsum("kij,kj->ki", inverse[k], gradient[k])
        step *= (share[k] / np.maximum(1, np.abs(step).max(axis=1) / 8))[:, None]
        promise = (step * gradient[k]).sum(axis=1)
        k, step, promise = (a[promise > 1e-8] for a in (k, step, promise))
        if not len(k):
            break
        point, there, slope = model.held(beta[k] + step, ratio[k], shift[k])
        good = there > value[k] + 1e-3 * promise
        share[k] = np.where(good, np.minimum(1, 4 * share[k]), share[k] / 4)
        moved, step, change = k[good], step[good], (gradient[k] - slope)[good]
        beta[moved], value[moved], gradient[moved] = point[good], there[good], slope[good]
        bend = (step * change).sum(axis=1)
        scaled = step * np.where(bend > 1e-12, 1 / bend, 0)[:, None]
        left = eye - scaled[:, :, None] * change[:, None, :]
        updated = left @ inverse[moved] @ left.swapaxes(1, 2) + scaled[:, :, None] * step[:, None]
        inverse[moved] = updated * np.where(bend > 1e-12, 1, 2)[:, None, None]
    return value


def deviances(
    model: Model, estimate: np.ndarray, measure: str, levels: np.ndarray, starts: int
) -> np.ndarray:
    """The least likelihood-ratio statistic that the search finds at each level of the measure.

    A start is a multiple of the estimate, plus noise that is widest where the data say least.
    """
    rng, (k, p) = np.random.default_rng(0), (len(levels) * starts, len(estimate))
    risk = expit(model.x @ estimate)
    information = (model.x.T * risk * (1 - risk)) @ model.x
    information += np.diag(np.full(p, 1e-3) if model.precision is None else model.precision + 1e-6)
    shaped = rng.normal(size=(k, p)) @ np.linalg.cholesky(np.linalg.inv(information)).T
    start = estimate * rng.choice([0, 0.5, 1, 1, 1, 2], (k, 1))
    start += shaped * rng.choice([0, 0.5, 1, 2], (k, 1))
    start += rng.normal(size=(k, p)) * rng.choice([0.3, 1, 3], (k, 1))
    level = np.repeat(levels, starts)
    ratio, shift = (level, np.zeros(k)) if measure == "rr" else (np.ones(k), level)
    with np.errstate(all="ignore"):
        best = climb(model, start, ratio, shift).reshape(-1, starts).max(axis=1)
        return 2 * (model.objective(estimate[None])[0][0] - best)
