"""The two linear maps that change the correlation of (site, day) normal scores."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xr_raindown._core.numerics.jit import kernel
from xr_raindown._core.types import Array
from xr_raindown._recorrelate.correlation import matrix_power, repaired

#: Eigenvalues are kept above this, so that twin sites do not make a matrix singular.
_LEAST_EIGENVALUE = 1e-4
#: Sites that stand in for one that is missing on a day.
N_STAND_INS = 8

Weights = dict[str, Array]


@dataclass(frozen=True)
class Layout:
    """Which sites are correlated with which.

    The matrix method has one set, of all sites. In the sequential method the first set is
    the start of the path, and each other is one site, last, with those it is conditioned on.
    """

    sets: Array
    is_sequential: bool

    def weights(self, model: Array, target: Array, ridge: float) -> Weights:
        """Return the map from one set of correlation matrices to another.

        The same ridge goes on both, so that patterns too faint to estimate are left alone.
        It is relative to the number of sites that vary with any one, and so suits any grid.
        """
        ridge = ridge * np.mean(np.sum(model**2, axis=-1)) * np.eye(self.sets.shape[1])
        if not self.is_sequential:
            whiten = matrix_power(model[0] + ridge, -0.5, _LEAST_EIGENVALUE)
            return {"transform": whiten @ matrix_power(target[0] + ridge, 0.5, _LEAST_EIGENVALUE)}
        head, size = self.sets[0], self.sets.shape[1]
        path = np.append(head, self.sets[1:, -1])
        # Column 0 is the site itself. The start of the path has fewer behind it, and zero weights.
        behind = (np.arange(size)[:, None] - np.arange(size)) % size
        weights = {
            "path": path,
            "conditioning": np.concatenate([head[behind], self.sets[1:, ::-1]]),
        }
        for name, matrices in (("model_weights", model), ("target_weights", target)):
            # A row of the inverse Cholesky factor is eq. 15's regression, over its deviation.
            rows = np.linalg.inv(np.linalg.cholesky(repaired(matrices, _LEAST_EIGENVALUE) + ridge))
            first = np.take_along_axis(np.tril(rows[0]), behind, axis=1)
            weights[name] = np.concatenate([first, rows[1:, -1, ::-1]])
        return weights


def whole(count: int) -> Layout:
    """Return the matrix method's layout."""
    return Layout(np.arange(count)[None], is_sequential=False)


def along_path(positions: Array, neighbours: int, key: np.uint64) -> Layout:
    """Visit sites in a random order, and give each its nearest among those visited."""
    path = np.random.Generator(np.random.Philox(key)).permutation(len(positions))
    points, size = positions[path], min(neighbours + 1, len(path))
    sets, done = [np.arange(size)[None]], size
    while done < len(path):
        # At least half of each tree comes earlier on the path, so few searches need widening.
        stop, reach = min(2 * done, len(path)), 3 * size
        tree, turns = KDTree(points[:stop]), np.arange(done, stop)
        while True:
            near = tree.query(points[done:stop], min(reach, stop))[1].reshape(len(turns), -1)
            earlier = near < turns[:, None]
            if earlier.sum(axis=1).min() >= size - 1:
                break
            reach *= 2
        nearest = np.argsort(~earlier, axis=1, kind="stable")[:, : size - 1]
        sets.append(np.column_stack([np.take_along_axis(near, nearest, axis=1), turns]))
        done = stop
    return Layout(path[np.concatenate(sets)], is_sequential=True)


def stand_ins(layout: Layout, correlations: Array, positions: Array | None) -> Array:
    """Return each site's closest others: by distance on a path, or else by correlation."""
    if layout.is_sequential and positions is not None:
        count = min(N_STAND_INS + 1, len(positions))
        closest = np.asarray(KDTree(positions).query(positions, count)[1])
    else:
        closest = np.argsort(-correlations[0], axis=1, kind="stable")[:, : N_STAND_INS + 1]
    return np.asarray(closest[:, np.arange(N_STAND_INS + 1) % closest.shape[1]])


@kernel
def fill(scores: Array, closest: Array) -> None:
    """Replace each missing score by the mean of its stand-ins' on that day."""
    for site in range(len(scores)):
        for day in range(scores.shape[1]):
            if np.isnan(scores[site, day]):
                total, count = 0.0, 0
                for other in closest[site]:
                    if not np.isnan(scores[other, day]):
                        total, count = total + scores[other, day], count + 1
                scores[site, day] = total / max(count, 1)


@kernel
def _walk(
    scores: Array,
    path: Array,
    conditioning: Array,
    model: Array,
    target: Array,
    sums: Array,
    out: Array,
) -> None:
    """Give each site, in turn, the same surprise under the target as it had under the model."""
    for start in range(0, scores.shape[1], len(sums)):
        count = min(len(sums), scores.shape[1] - start)
        for turn in range(len(path)):
            own = scores[path[turn], start:]
            for day in range(count):
                sums[day] = model[turn, 0] * own[day]
            for entry in range(1, min(turn + 1, conditioning.shape[1])):
                before, after = (
                    scores[conditioning[turn, entry], start:],
                    out[conditioning[turn, entry], start:],
                )
                a, b = model[turn, entry], target[turn, entry]
                for day in range(count):
                    sums[day] += a * before[day] - b * after[day]
            result = out[path[turn], start:]
            for day in range(count):
                result[day] = sums[day] / target[turn, 0]


def mix(scores: Array, weights: Weights) -> Array:
    """Apply the weights to complete, standardised scores."""
    if "transform" in weights:
        return np.asarray(weights["transform"].T @ scores, np.float32, order="C")
    out = np.empty_like(scores)
    walk = (
        weights["path"],
        weights["conditioning"],
        weights["model_weights"],
        weights["target_weights"],
    )
    _walk(scores, *walk, np.empty(512), out)
    return out
