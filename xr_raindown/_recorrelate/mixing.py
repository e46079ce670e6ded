"""The two linear maps, matrix and sequential, that change the correlation of normal scores.

Scores are (site, day). Equation numbers are those of Bárdossy and Pegram (2012).
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correlation import matrix_power, repair_correlations

#: Eigenvalues are kept above this, so that identical sites do not make a matrix singular.
_MIN_EIGENVALUE = 1e-4
#: The length of a site's list of substitutes: the site itself, and the eight closest others.
N_SUBSTITUTES = 9
#: The sequential method works on this many days at a time, so that they stay in the cache.
_DAYS_PER_PASS = 512
#: Sites are numbered as in a stored model, so that fitting and applying compile the same kernels.
_INDEX = np.int32

#: The matrix method has the entry "transform". The sequential method has "path",
#: "conditioning", "model_weights" and "target_weights", which `_mix_along_path` describes.
Weights = dict[str, Array]


@dataclass(frozen=True)
class SiteSets:
    """The sets of sites for which a method needs correlation matrices.

    The matrix method has one set, of all sites. In the sequential method the first set is the
    start of the path. Each later set holds the neighbours of one more site, and then that site.
    """

    #: (set, entry) indices of sites.
    sets: Array
    is_sequential: bool

    @classmethod
    def all_together(cls, n_sites: int) -> "SiteSets":
        """Return the single set of the matrix method."""
        return cls(np.arange(n_sites)[None], is_sequential=False)

    @classmethod
    def along_path(cls, positions: Array, neighbours: int, key: np.uint64) -> "SiteSets":
        """Visit the sites in a random order, and give each its nearest among those visited."""
        path = np.random.Generator(np.random.Philox(key)).permutation(len(positions))
        points = positions[path]
        set_size = min(neighbours + 1, len(path))
        sets = [np.arange(set_size)[None]]
        start = set_size
        while start < len(path):
            # With doubling, at least half of the points searched come earlier on the path,
            # so few searches need to be widened.
            stop = min(2 * start, len(path))
            nearest = _nearest_earlier(points[:stop], start, set_size - 1)
            sets.append(np.column_stack([nearest, np.arange(start, stop)]))
            start = stop
        return cls(path[np.concatenate(sets)], is_sequential=True)

    def weights(self, model: Array, target: Array, ridge: float) -> Weights:
        """Return the map from the `model` correlations to the `target`, each (set, site, site).

        The same ridge is added to both, so that patterns too faint to estimate are left alone.
        Its unit is a site's mean sum of squared correlations, so that one value suits any grid.
        """
        diagonal = ridge * np.mean(np.sum(model**2, axis=-1)) * np.eye(self.sets.shape[1])
        if self.is_sequential:
            return self._path_weights(model, target, diagonal)
        decorrelate = matrix_power(model[0] + diagonal, -0.5, _MIN_EIGENVALUE)
        recorrelate = matrix_power(target[0] + diagonal, 0.5, _MIN_EIGENVALUE)
        return {"transform": decorrelate @ recorrelate}

    def _path_weights(self, model: Array, target: Array, diagonal: Array) -> Weights:
        first_set, later_sets = self.sets[0], self.sets[1:]
        size = len(first_set)
        # Row i counts back from site i of the first set. Those sites have too few predecessors
        # to fill a row, so the count wraps round to later sites, which get zero weights.
        backwards = (np.arange(size)[:, None] - np.arange(size)) % size

        def regression_weights(matrices: Array) -> Array:
            # A row of the inverse Cholesky factor is the regression of eq. 15, divided by the
            # standard deviation of its residual.
            factors = np.linalg.cholesky(repair_correlations(matrices, _MIN_EIGENVALUE) + diagonal)
            inverses = np.linalg.inv(factors)
            first_rows = np.take_along_axis(np.tril(inverses[0]), backwards, axis=1)
            return np.concatenate([first_rows, inverses[1:, -1, ::-1]])

        return {
            "path": np.append(first_set, later_sets[:, -1]).astype(_INDEX),
            "conditioning": np.vstack([first_set[backwards], later_sets[:, ::-1]], dtype=_INDEX),
            "model_weights": regression_weights(model),
            "target_weights": regression_weights(target),
        }


def _nearest_earlier(points: Array, start: int, count: int) -> Array:
    """Return, for each point from `start` on, its `count` nearest among the points before it."""
    tree = KDTree(points)
    own_indices = np.arange(start, len(points))
    n_candidates = 3 * (count + 1)
    while True:
        _, candidates = tree.query(points[start:], min(n_candidates, len(points)))
        candidates = candidates.reshape(len(own_indices), -1)
        is_earlier = candidates < own_indices[:, None]
        if is_earlier.sum(axis=1).min() >= count:
            break
        n_candidates *= 2
    earlier_first = np.argsort(~is_earlier, axis=1, kind="stable")
    return np.take_along_axis(candidates, earlier_first[:, :count], axis=1)


def find_substitutes(site_sets: SiteSets, correlations: Array, positions: Array | None) -> Array:
    """Return the (site, substitute) closest sites, which stand in for a site that is missing.

    The sequential method has no full matrix, so it goes by distance and not by correlation.
    With too few sites to fill a row, they are repeated.
    """
    if site_sets.is_sequential and positions is not None:
        count = min(N_SUBSTITUTES, len(positions))
        closest = np.asarray(KDTree(positions).query(positions, count)[1])
    else:
        closest = np.argsort(-correlations[0], axis=1, kind="stable")[:, :N_SUBSTITUTES]
    return np.ascontiguousarray(closest[:, np.arange(N_SUBSTITUTES) % closest.shape[1]], _INDEX)


@kernel
def fill_missing(scores: Array, substitutes: Array) -> None:
    """Replace each missing score, in place, by the mean of the site's substitutes on that day."""
    for site in range(len(scores)):
        for day in range(scores.shape[1]):
            if np.isnan(scores[site, day]):
                total = 0.0
                count = 0
                for other in substitutes[site]:
                    if not np.isnan(scores[other, day]):
                        total += scores[other, day]
                        count += 1
                scores[site, day] = total / max(count, 1)


@kernel
def _mix_along_path(
    scores: Array,
    path: Array,
    conditioning: Array,
    model_weights: Array,
    target_weights: Array,
    sums: Array,
    out: Array,
) -> None:
    """Give each site in turn the standardised residual that it had in the model (eq. 15).

    Parameters
    ----------
    scores : (site, day) float32
        Standardised normal scores with no gaps. Like all values here, they have no unit.
    path : (turn,) int
        The site that is visited at each turn.
    conditioning : (turn, entry) int
        The visited site in column 0, and then the earlier sites on which it is regressed.
    model_weights, target_weights : (turn, entry) float64
        The weights that turn the scores at `conditioning` into the visited site's standardised
        residual, under the model's correlations and under the target's.
    sums : (days in one pass,) float64
        Working space.
    out : (site, day) float32
        Receives the recorrelated scores.
    """
    for start in range(0, scores.shape[1], len(sums)):
        n_days = min(len(sums), scores.shape[1] - start)
        for turn in range(len(path)):
            own_scores = scores[path[turn], start:]
            for day in range(n_days):
                sums[day] = model_weights[turn, 0] * own_scores[day]
            for entry in range(1, min(turn + 1, conditioning.shape[1])):
                before = scores[conditioning[turn, entry], start:]
                after = out[conditioning[turn, entry], start:]
                model_weight = model_weights[turn, entry]
                target_weight = target_weights[turn, entry]
                for day in range(n_days):
                    sums[day] += model_weight * before[day] - target_weight * after[day]
            result = out[path[turn], start:]
            for day in range(n_days):
                result[day] = sums[day] / target_weights[turn, 0]


def mix(scores: Array, weights: Weights) -> Array:
    """Apply the weights to standardised scores that have no gaps."""
    if "transform" in weights:
        return np.asarray(weights["transform"].T @ scores, np.float32, order="C")
    out = np.empty_like(scores)
    _mix_along_path(
        scores,
        weights["path"],
        weights["conditioning"],
        weights["model_weights"],
        weights["target_weights"],
        np.empty(_DAYS_PER_PASS),
        out,
    )
    return out
