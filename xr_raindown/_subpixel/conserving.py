"""Fit and apply the conserving method, on bare arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from xr_raindown._core.parallel.threads import Spans, run_ranges
from xr_raindown._core.rain.values import read_only
from xr_raindown._core.types import Array
from xr_raindown._subpixel import ratios
from xr_raindown._subpixel.copula_families import Copula, fit_family
from xr_raindown._subpixel.options import EMPIRICAL, Options
from xr_raindown._subpixel.training_examples import CHANCES, Examples, draw_examples

#: A step in log depth matters this much, beside the same step in the index.
_DEPTH_WEIGHT = 0.12
_NEIGHBOURS = 250


def _log_spread(examples: Examples) -> Array:
    return np.asarray(np.log(examples.spread + 0.01))


def _fit_index(examples: Examples) -> Array:
    """Regress the log of the spread on the features, giving heavier rain more weight."""
    weight = np.exp(0.15 * examples.features[:, 1].clip(-6, 3))[:, None]
    design = examples.features * weight
    ridge = np.diag([0.0, *[1.0] * (ratios.N_FEATURES - 1)])
    return np.linalg.solve(
        design.T @ design + ridge, design.T @ (weight[:, 0] * _log_spread(examples))
    )


def _entry(examples: Examples, near: Array) -> Array:
    """Return the median distribution of some examples, with a wet mean of 1."""
    dry = min(float(np.median(examples.dry[near])), 0.999)
    wet = np.interp(
        dry + (1 - dry) * ratios.LEVELS, CHANCES, np.median(examples.ratios[near], axis=0)
    )
    # The slight slope gives the distribution an inverse.
    wet += 1e-3 * (0.1 + ratios.LEVELS)
    return np.append(dry, wet / np.trapezoid(wet, ratios.LEVELS))


def _tabulate(examples: Examples, weights: Array, options: Options) -> tuple[Array, Copula | None]:
    index, depth = examples.features @ weights, examples.features[:, 1]
    sought, known, copula = ratios.INDICES.clip(*np.quantile(index, [0.003, 0.997])), index, None
    if options.family != EMPIRICAL:
        # The copula joins the spread to the index, and each node takes its median spread.
        known = _log_spread(examples)
        u, v = (stats.rankdata(values) / (len(index) + 1) for values in (known, index))
        copula = fit_family(options.family, u, v, options.rotation)
        chance = np.interp(sought, np.sort(index), np.sort(v))
        sought = np.quantile(known, copula.inverse(np.full_like(chance, 0.5), chance))
    tree = KDTree(np.column_stack([_DEPTH_WEIGHT * depth, known]))
    count = max(2, min(_NEIGHBOURS, len(index) // 10))
    nodes = np.stack(np.meshgrid(_DEPTH_WEIGHT * ratios.DEPTHS, sought, indexing="ij"), axis=-1)
    # Where no pixel is like a node, keep its index and move it to the nearest depths seen.
    stretch = np.array([0.15, 1])
    closest = KDTree(tree.data * stretch).query(nodes * stretch, count)[1]
    seen = tree.data[closest, 0]
    nodes[..., 0] = nodes[..., 0].clip(*np.quantile(seen, [0.1, 0.9], axis=-1))
    nearest = np.asarray(tree.query(nodes, count)[1])
    return np.array([[_entry(examples, near) for near in row] for row in nearest]), copula


def fit(stacks: Sequence[Array], factors: Sequence[int], options: Options) -> dict[str, Array]:
    """Return the model's arrays. The index is fitted at the last factor, and serves them all."""
    drawn = [draw_examples(stacks, factor) for factor in factors]
    weights = _fit_index(drawn[-1])
    tables, copulas = zip(
        *(_tabulate(examples, weights, options) for examples in drawn), strict=True
    )
    arrays = {"ratio_table": np.array(tables), "index_weights": weights}
    if copulas[-1] is not None:
        arrays["theta"] = np.array([copula.theta for copula in copulas])
        arrays["rotation"] = np.array(copulas[-1].rotation, np.int32)
    return arrays


@dataclass(frozen=True)
class Conserving:
    """The model at one factor."""

    table: ratios.Table
    #: Pixels around each one that it looks at. None would be the whole image.
    halo: int | None = 1

    def __call__(
        self,
        root: Array,
        depth: Array,
        points: Array,
        inverse: bool,
        dtype: np.dtype[np.generic],
        threads: int,
    ) -> Array:
        """Return (frame, y, x, point) for rising `points`. `root` has a border; `depth` is mm."""
        out = np.empty((*depth.shape, len(points)), dtype)
        fixed = (read_only(root), read_only(depth), self.table, read_only(points), inverse)

        def work(spans: Spans) -> None:
            entry = np.empty(self.table.entries.shape[-1])
            for start, stop in spans:
                ratios.evaluate(start, stop, *fixed, entry, out)

        run_ranges(work, depth.shape[0] * depth.shape[1], threads, size=out.size)
        return out


def at_factor(entries: Array, weights: Array) -> Conserving:
    """Return the model for these entries, whose means are set to 1 again after storage."""
    entries = entries.astype(np.float64)
    entries[..., 1:] = np.maximum.accumulate(entries[..., 1:], axis=-1) + 1e-6 * (
        0.1 + ratios.LEVELS
    )
    entries[..., 1:] /= np.trapezoid(entries[..., 1:], ratios.LEVELS)[..., None]
    return Conserving(ratios.Table(read_only(entries), read_only(weights, np.dtype(float))))
