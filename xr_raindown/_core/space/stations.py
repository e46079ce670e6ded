"""Pair two sets of stations by name or by position, and by row only if they have neither."""

from dataclasses import dataclass

import numpy as np

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.space.sites import Sites, as_text, on_sphere
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import StationWarning, warn

#: Positions this close, in km, are those of one station.
_SAME_PLACE_KM = 1.0
#: A model's value for a station may carry the position of its cell, which is at most this far off.
_SAME_CELL_KM = 300.0
_NAME_VARIABLES = ("station_id", "station_name", "station", "id", "name", "site", "site_name")
_CURE = "Give both the same names, as with ds.assign_coords, or correct their positions."


@dataclass(frozen=True)
class _Labels:
    """One label for each station, with no two alike."""

    text: Array
    #: Whether the labels only count the rows, and so may differ from one file to the next.
    are_row_numbers: bool

    @classmethod
    def of(cls, sites: Sites) -> list["_Labels"]:
        """Return each way in which the stations are labelled, with true names first."""
        variables, found = sites.field.dataset.variables, []
        roles = [key for key in variables if variables[key].attrs.get("cf_role") == "timeseries_id"]
        for name in dict.fromkeys([*roles, *sites.dims, *_NAME_VARIABLES]):
            if name in variables and variables[name].dims == sites.dims:
                values = read_small(variables[name])
                if values.dtype.kind == "f" and (values % 1 == 0).all():
                    values = values.astype(np.int64)
                labels = np.char.strip(as_text(values))
                counts = (
                    values.dtype.kind in "iu" and values.min() <= 1 and (np.diff(values) == 1).all()
                )
                if len(np.unique(labels)) == len(labels):
                    found.append(cls(labels, bool(counts)))
        return sorted(found, key=lambda labels: labels.are_row_numbers)


def match_stations(source: Sites, target: Sites, *, names: tuple[str, str]) -> Array:
    """Return the index in `source` of each station of `target`, or -1 with a warning."""
    by_label, are_row_numbers = _match_labels(source, target)
    points = _common_positions(source, target)
    if points is None:
        indices = by_label
        is_unlabelled = not (_Labels.of(source) and _Labels.of(target))
        are_alike = np.array_equal(np.asarray(source.labels()[0]), np.asarray(target.labels()[0]))
        if indices is None and source.size == target.size and (is_unlabelled or are_alike):
            indices = np.arange(target.size)
    else:
        indices = _weigh(by_label, are_row_numbers, points, names)
    if indices is None or (indices < 0).all():
        raise ValueError(
            f"The grids differ: no station of {names[0]} has the name of one of {names[1]}, or "
            f"lies within {_SAME_PLACE_KM:g} km of one. {_CURE}"
        )
    if are_row_numbers and points is None and source.size != target.size:
        raise ValueError(
            f"There are {source.size} stations in {names[0]} and {target.size} in {names[1]}, "
            "with only row numbers to pair them by. Give them names or positions, or select the "
            "same stations of both."
        )
    if (indices < 0).any():
        labelled = _Labels.of(target)
        labels = labelled[0].text if labelled else np.arange(target.size)
        alone = np.asarray(labels)[indices < 0].tolist()
        warn(
            f"{len(alone)} stations of {names[1]} are not among those of {names[0]}, and are left "
            f"missing: {alone[:10]}.",
            StationWarning,
        )
    return indices


def _match_labels(source: Sites, target: Sites) -> tuple[Array | None, bool]:
    """Pair by the first labels that overlap, and say whether both only count rows."""
    for have in _Labels.of(source):
        for want in _Labels.of(target):
            rows = {label: row for row, label in enumerate(have.text.tolist())}
            indices = np.array([rows.get(label, -1) for label in want.text.tolist()])
            if (indices >= 0).any():
                return indices, have.are_row_numbers and want.are_row_numbers
    return None, False


def _common_positions(source: Sites, target: Sites) -> tuple[Array, Array] | None:
    """Return (station, coordinate) positions of both in one system: in km, if that is known."""
    here, there = source.geographic(), target.geographic()
    if here and there:
        return on_sphere(*here), on_sphere(*there)
    planar = source.positions(), target.positions()
    if here or there or planar[0] is None or planar[1] is None or planar[0][1] != planar[1][1]:
        return None
    return planar[0][0], planar[1][0]


def _match_positions(source: Array, target: Array) -> Array:
    """Pair stations that are each other's nearest, and lie at one place."""
    from scipy.spatial import KDTree

    # A station with no position is put far from all others.
    source, target = np.nan_to_num(source, nan=1e9), np.nan_to_num(target, nan=-1e9)
    km, nearest = map(np.asarray, KDTree(source).query(target))
    back = np.asarray(KDTree(target).query(source)[1])
    return np.where((km <= _SAME_PLACE_KM) & (back[nearest] == np.arange(len(target))), nearest, -1)


def _weigh(
    by_label: Array | None,
    are_row_numbers: bool,
    points: tuple[Array, Array],
    names: tuple[str, str],
) -> Array:
    """Choose between the pairing by label and that by position, or refuse if they conflict."""
    source, target = points
    # Rows that agree are paired even where two stations share one place.
    if by_label is None and source.shape == target.shape and np.allclose(source, target, 0, 1e-3):
        return np.arange(len(target))
    by_position = _match_positions(source, target)
    if by_label is None:
        return by_position
    paired = by_label >= 0
    apart = np.where(paired, np.linalg.norm(source[by_label] - target, axis=1), np.nan)
    nearest = np.linalg.norm(source[by_position] - target, axis=1)
    # The labelled partner is elsewhere, and another station stands at this very place.
    disagree = (by_position >= 0) & paired & (apart > nearest + 1e-3) & (nearest < 0.1 * apart)
    is_placed = np.count_nonzero(by_position >= 0) >= min(len(source), len(target)) / 2
    if are_row_numbers and is_placed and (disagree.any() or (apart > _SAME_PLACE_KM).any()):
        return by_position
    is_wrong = (disagree & (apart > _SAME_PLACE_KM) & is_placed) | (apart > _SAME_CELL_KM)
    if are_row_numbers and not is_placed and not _is_closest_pairing(source, target, by_label):
        is_wrong = paired
    if is_wrong.any():
        worst = int(np.nanargmax(np.where(is_wrong, apart, np.nan)))
        raise ValueError(
            f"The station in row {worst} of {names[1]} has the label of row {by_label[worst]} of "
            f"{names[0]}, but lies {apart[worst]:,.0f} km from it. {_CURE}"
        )
    # A station whose name differs between the two is still paired by its position.
    is_free = ~paired & ~np.isin(by_position, by_label)
    return np.where(is_free, by_position, by_label)


def _is_closest_pairing(source: Array, target: Array, indices: Array) -> bool:
    """Whether no other pairing brings the stations much closer, as is so for their own cells."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    known = np.isfinite(source[indices] + target).all(axis=1) & (indices >= 0)
    if len(source) != len(target) or known.sum() > 5000:
        return len(source) == len(target)
    costs = cdist(source[indices[known]], target[known], "sqeuclidean")
    return bool(np.trace(costs) <= 1.2 * costs[linear_sum_assignment(costs)].sum() + 1e-6)
