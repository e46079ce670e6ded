"""Fit and apply the conserving method, on NumPy arrays. `ratios.py` describes its table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from xr_raindown._core.parallel.threads import Spans, run_ranges
from xr_raindown._core.rain.values import read_only
from xr_raindown._core.types import Array
from xr_raindown._subpixel.copula_families import Copula, fit_family
from xr_raindown._subpixel.options import EMPIRICAL, CopulaOptions
from xr_raindown._subpixel.ratios import (
    INDEX_NODES,
    LEVELS,
    LOG_DEPTH_FEATURE,
    LOG_DEPTH_NODES,
    N_FEATURES,
    RatioTable,
    evaluate_rows,
)
from xr_raindown._subpixel.training_examples import PROBABILITIES, Examples, draw_examples

#: In the distance between examples, log depth has this weight and the roughness index has 1.
_DEPTH_WEIGHT = 0.12
#: Each entry of the table is the median of at most this many examples.
_MAX_NEIGHBOURS = 250


def fit_parameters(
    stacks: Sequence[Array], factors: Sequence[int], options: CopulaOptions
) -> dict[str, Array]:
    """Return a table for each factor. They share one roughness index, fitted at the last factor."""
    examples_by_factor = [draw_examples(stacks, factor) for factor in factors]
    return fit_tables(examples_by_factor, fit_index_weights(examples_by_factor[-1]), options)


def fit_tables(
    examples_by_factor: Sequence[Examples], index_weights: Array, options: CopulaOptions
) -> dict[str, Array]:
    """Return the parameters, given each factor's examples and the weights of the index."""
    tables, copulas = zip(
        *(_fit_table(examples, index_weights, options) for examples in examples_by_factor),
        strict=True,
    )
    parameters = {"ratio_table": np.array(tables), "index_weights": index_weights}
    if copulas[-1] is not None:
        parameters["theta"] = np.array([copula.theta for copula in copulas])
        parameters["rotation"] = np.array(copulas[-1].rotation, np.int32)
    return parameters


def _log_spread(examples: Examples) -> Array:
    return np.asarray(np.log(examples.spread + 0.01))


def fit_index_weights(examples: Examples) -> Array:
    """Regress the log of the spread on the features, giving heavier rain more weight."""
    weights = np.exp(0.15 * examples.features[:, LOG_DEPTH_FEATURE].clip(-6, 3))
    design = examples.features * weights[:, None]
    target = weights * _log_spread(examples)
    ridge = np.eye(N_FEATURES)
    ridge[0, 0] = 0  # The intercept is not penalised.
    return np.linalg.solve(design.T @ design + ridge, design.T @ target)


def _fit_table(
    examples: Examples, index_weights: Array, options: CopulaOptions
) -> tuple[Array, Copula | None]:
    """Return the table's entries at one factor, and the copula if the family is parametric.

    Each entry summarises the examples that are nearest to its node.
    """
    index = examples.features @ index_weights
    index_nodes = INDEX_NODES.clip(*np.quantile(index, [0.003, 0.997]))
    if options.family == EMPIRICAL:
        copula = None
        neighbours = _nearest_examples(examples, index, index_nodes)
    else:
        # The copula joins the spread to the index. Each node takes the examples whose spread is
        # near the median spread given its index.
        log_spread = _log_spread(examples)
        u = stats.rankdata(log_spread) / (len(index) + 1)
        v = stats.rankdata(index) / (len(index) + 1)
        copula = fit_family(options.family, u, v, options.rotation)
        node_v = np.interp(index_nodes, np.sort(index), np.sort(v))
        median_u = copula.inverse(np.full_like(node_v, 0.5), node_v)
        neighbours = _nearest_examples(examples, log_spread, np.quantile(log_spread, median_u))
    entries = [[_median_entry(examples, selection) for selection in row] for row in neighbours]
    return np.array(entries), copula


def _nearest_examples(examples: Examples, roughness: Array, roughness_nodes: Array) -> Array:
    """Return the (log depth node, index node, neighbour) indices of the examples near each node.

    `roughness` is each example's index or log spread, and `roughness_nodes` is on the same scale.
    """
    log_depth = examples.features[:, LOG_DEPTH_FEATURE]
    tree = KDTree(np.column_stack([_DEPTH_WEIGHT * log_depth, roughness]))
    count = max(2, min(_MAX_NEIGHBOURS, len(roughness) // 10))
    node_grids = np.meshgrid(_DEPTH_WEIGHT * LOG_DEPTH_NODES, roughness_nodes, indexing="ij")
    nodes = np.stack(node_grids, axis=-1)

    # A node may lie far from every example. It then keeps its roughness, and moves to the depths
    # at which that roughness occurs. A search that gives depth little weight finds those depths.
    axis_weights = np.array([0.15, 1])
    similar = KDTree(tree.data * axis_weights).query(nodes * axis_weights, count)[1]
    lightest, heaviest = np.quantile(tree.data[similar, 0], [0.1, 0.9], axis=-1)
    nodes[..., 0] = nodes[..., 0].clip(lightest, heaviest)
    return np.asarray(tree.query(nodes, count)[1])


def _median_entry(examples: Examples, selection: Array) -> Array:
    """Return the median distribution of the selected examples, scaled to a wet mean of 1."""
    dry_fraction = min(float(np.median(examples.dry_fraction[selection])), 0.999)
    quantiles = np.median(examples.ratio_quantiles[selection], axis=0)
    wet_quantiles = np.interp(dry_fraction + (1 - dry_fraction) * LEVELS, PROBABILITIES, quantiles)
    # A slight slope makes the quantiles strictly increasing, so that they can be inverted.
    wet_quantiles += 1e-3 * (0.1 + LEVELS)
    return np.append(dry_fraction, wet_quantiles / np.trapezoid(wet_quantiles, LEVELS))


@dataclass(frozen=True)
class Conserving:
    """The conserving method's sub-pixel distribution at one factor."""

    table: RatioTable
    #: A pixel's distribution depends only on the pixel and its eight neighbours.
    needs_whole_images: ClassVar[bool] = False

    @classmethod
    def from_table(cls, entries: Array, index_weights: Array) -> "Conserving":
        """Undo any rounding in storage: make the quantiles increase again, with a mean of 1."""
        entries = entries.astype(np.float64)
        wet_quantiles = entries[..., 1:]
        wet_quantiles[:] = np.maximum.accumulate(wet_quantiles, axis=-1) + 1e-6 * (0.1 + LEVELS)
        wet_quantiles /= np.trapezoid(wet_quantiles, LEVELS)[..., None]
        return cls(RatioTable(read_only(entries), read_only(index_weights, np.dtype(float))))

    def evaluate(
        self,
        depth: Array,
        points: Array,
        *,
        sqrt_depth: Array,
        inverse: bool,
        dtype: np.dtype[np.generic],
        threads: int,
    ) -> Array:
        """Return the CDF, or the quantiles if `inverse`, as (frame, y, x, point).

        `evaluate_rows` describes the arrays.
        """
        out = np.empty((*depth.shape, len(points)), dtype)
        sqrt_depth, depth, points = read_only(sqrt_depth), read_only(depth), read_only(points)
        table = self.table

        def work(spans: Spans) -> None:
            entry = np.empty(table.entries.shape[-1])
            for start, stop in spans:
                evaluate_rows(start, stop, sqrt_depth, depth, table, points, inverse, entry, out)

        run_ranges(work, depth.shape[0] * depth.shape[1], threads, size=out.size)
        return out
