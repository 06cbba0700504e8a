"""Firth's profiles for limits that lie very far out.

With two or three clusters, the critical value of Student's t can put a limit hundreds of units from
the estimate. Beyond about 50, det H is lost in rounding error. But long before that, the rows that
move have lost all their weight, and the profile has become a straight line. So it is followed in
steps until it is straight, and is then continued as that line.
"""

import numpy as np

from ..arrays import Array, dot
from .track import Track

# In logits: the least step, and the predictor from which a row counts as saturated.
_STEP, _SATURATED = 8.0, 15.0
# How far the line may miss the parabola, at the level asked for.
_STRAIGHT = 1e-5
_MOST_STEPS = 20


class FarTrack(Track):
    def move(
        self, rows: Array, level: Array, tol: Array, search: bool = False
    ) -> tuple[Array, Array, Array]:
        reached, walking = level.copy(), np.arange(len(rows))
        for _ in range(_MOST_STEPS):
            reached[walking], going = self._next(rows[walking], level[walking])
            if not len(walking := walking[going]):
                break
            solved = super().move(rows[walking], reached[walking], tol[walking])[0]
            walking = walking[np.isfinite(solved[:, 0])]
        root, derivative, decrement = super().move(rows, reached, tol, search)
        far = reached != level
        slope = (root * derivative)[far]
        root[far] = np.copysign(
            np.sqrt(root[far] ** 2 + 2 * slope * (level - reached)[far, None]), root[far]
        )
        derivative[far] = slope / root[far]
        # Only a straight profile may be continued.
        root[far & ~(np.abs(self._bend[rows, 0]) * (level - reached) ** 2 < 100 * _STRAIGHT)] = (
            np.nan
        )
        return root, derivative, decrement

    def _next(self, rows: Array, level: Array) -> tuple[Array, Array]:
        """Where to solve next, and whether that is only a step on the way."""
        sample, beta, tangent = (
            self.fits.objective.sample,
            self._beta[rows, 0],
            self._tangent[rows, 0],
        )
        here = dot(beta, self.contrasts[rows])
        way = level - here
        if not (way**2 * dot(tangent, tangent) * sample.longest_row > _STEP**2).any():
            return level, np.zeros(len(rows), dtype=bool)
        away = beta - self.fits.objective.origin
        size, speed = (np.abs(sample.linear(b)).max(axis=1) for b in (away, tangent))
        room = np.maximum(_STEP, size / 3) / speed
        outward = (way * (level - self.estimate[rows, 0]) > 0) & (np.abs(way) > room)
        straight = (size > _SATURATED) & (np.abs(self._bend[rows, 0]) * way**2 < _STRAIGHT)
        straight &= way * (here - self.estimate[rows, 0]) > 0
        going = outward & ~straight
        return np.where(outward, here + going * np.copysign(room, way), level), going
