"""Pair two sets of stations by name or by position, and by row only if they have neither."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.chunking import read_small
from xr_raindown._core.rain.finding import find_axis, geographic_role
from xr_raindown._core.rain.units import km_per_unit
from xr_raindown._core.space.sites import Sites, as_text, on_sphere
from xr_raindown._core.types import Array
from xr_raindown._core.warning_categories import StationWarning, warn

#: Positions this close, in km, are those of one station.
_SAME_PLACE_KM = 1.0
#: A model's value for a station may carry the position of its cell, which is at most this far off.
_SAME_CELL_KM = 300.0
_NAME_VARIABLES = ("station_id", "station_name", "station", "id", "name", "site", "site_name")
_OTHER_NAME = re.compile(r"(?i)(\w+_)?(stations?|stn|sites?|gauges?|id|name|code)")
#: Positions in unknown units are scaled so that neighbouring stations lie this many km apart.
_NOMINAL_SPACING_KM = 10.0
_CURE = "Give both the same names, as with ds.assign_coords, or correct their positions."


@dataclass(frozen=True)
class _Labels:
    """One label for each station, with no two alike."""

    name: Hashable
    text: Array
    #: Whether the labels only count the rows, and so may differ from one file to the next.
    are_row_numbers: bool
    #: Whether they are numbers that may stand for something else, such as `cell_id`.
    are_obscure: bool

    @classmethod
    def of(cls, sites: Sites) -> list["_Labels"]:
        """Return each way in which the stations are labelled, with true names first."""
        found = []
        for name, variable in _name_variables(sites).items():
            values = read_small(variable)
            if values.dtype.kind == "f" and (values % 1 == 0).all():
                values = values.astype(np.int64)
            labels = np.char.strip(as_text(values))
            counts = (
                values.dtype.kind in "iu" and values.min() <= 1 and (np.diff(values) == 1).all()
            )
            if len(np.unique(labels)) == len(labels):
                is_known = name in (*sites.dims, *_NAME_VARIABLES) or "cf_role" in variable.attrs
                are_obscure = not is_known and np.char.isdigit(labels).any()
                found.append(cls(name, labels, bool(counts), bool(are_obscure)))
        return sorted(found, key=lambda labels: labels.are_row_numbers)

    @property
    def keys(self) -> list[str]:
        """The labels without their case and leading zeros, unless only those tell them apart."""
        plain = [label.casefold().lstrip("0") for label in self.text.tolist()]
        return plain if len(set(plain)) == len(plain) else self.text.tolist()


def _along_stations(sites: Sites) -> dict[Hashable, xr.Variable]:
    variables = sites.field.dataset.variables
    return {name: each for name, each in variables.items() if each.dims == sites.dims}


def _name_variables(sites: Sites) -> dict[Hashable, xr.Variable]:
    """Return the variables that may name the stations, with the likeliest first."""
    variables = _along_stations(sites)
    roles = [key for key in variables if variables[key].attrs.get("cf_role") == "timeseries_id"]
    others = [key for key in variables if _OTHER_NAME.fullmatch(str(key))]
    names = (*roles, *sites.dims, *_NAME_VARIABLES, *others)
    return {name: variables[name] for name in names if name in variables}


def _plane_variables(sites: Sites) -> dict[Hashable, xr.Variable]:
    """Return the stations' y and x, whether they are coordinates or data, or else nothing."""
    variables = {
        name: variable
        for name, variable in _along_stations(sites).items()
        if geographic_role(name, variable) is None or str(name).lower() in ("rlat", "rlon")
    }
    place = xr.DataArray(np.zeros(sites.shape), dims=sites.dims).assign_coords(variables)
    names = [axis[1] for axis in (find_axis(place, "Y"), find_axis(place, "X")) if axis]
    found = {name: variables[name] for name in names if name in variables}
    return found if len(found) == 2 else {}


def identifying_variables(sites: Sites) -> dict[Hashable, xr.Variable]:
    """Return the names, and the y and x, by which stations are paired."""
    return _name_variables(sites) | _plane_variables(sites)


def match_stations(source: Sites, target: Sites, *, names: tuple[str, str]) -> Array:
    """Return the index in `source` of each station of `target`, or -1 with a warning."""
    by_label, n_numbered = _match_labels(source, target)
    points = _common_positions(source, target, are_named=by_label is not None)
    if points is None:
        indices = by_label
        is_unlabelled = not (_Labels.of(source) and _Labels.of(target))
        are_alike = np.array_equal(np.asarray(source.labels()[0]), np.asarray(target.labels()[0]))
        if indices is None and source.size == target.size and (is_unlabelled or are_alike):
            indices = np.arange(target.size)
        if indices is not None and (by_label is None or n_numbered == 2):
            _check_rows(source, target, indices, names)
    else:
        indices = _weigh(by_label, n_numbered, points, names)
    if indices is None or (indices < 0).all():
        raise ValueError(
            f"The grids differ: no station of {names[0]} has the name of one of {names[1]}, or "
            f"lies within {_SAME_PLACE_KM:g} km of one. {_CURE}"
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


def _match_labels(source: Sites, target: Sites) -> tuple[Array | None, int]:
    """Pair by the first labels that overlap, and say how many of the two only count rows."""
    for have in _Labels.of(source):
        for want in _Labels.of(target):
            if have.name != want.name and (have.are_obscure or want.are_obscure):
                continue
            n_numbered = have.are_row_numbers + want.are_row_numbers
            have_keys, want_keys = have.text.tolist(), want.text.tolist()
            is_better = len(set(have.keys) & set(want.keys)) > len(set(have_keys) & set(want_keys))
            if is_better and not n_numbered:
                have_keys, want_keys = have.keys, want.keys
            rows = {label: row for row, label in enumerate(have_keys)}
            indices = np.array([rows.get(label, -1) for label in want_keys])
            if (indices >= 0).any():
                return indices, n_numbered
    return None, 0


def _check_rows(source: Sites, target: Sites, indices: Array, names: tuple[str, str]) -> None:
    """Refuse to pair by row if anything shows that the rows are not the same stations."""
    if source.size != target.size or (indices < 0).any():
        raise ValueError(
            f"The {source.size} stations of {names[0]} and the {target.size} of {names[1]} are "
            "numbered differently, with only row numbers to pair them by. Give them names or "
            "positions, or select the same stations of both."
        )
    here, there = _along_stations(source), _along_stations(target)
    for name in (name for name in here if name in there):
        have, want = as_text(read_small(here[name])), as_text(read_small(there[name]))
        if (have != want).any() and (np.sort(have) == np.sort(want)).all():
            raise ValueError(
                f"{name!r} shows that the stations of {names[0]} and of {names[1]} are in "
                "different orders, and nothing pairs them. Give each a name of its own, the same "
                "in both, as with ds.assign_coords."
            )


def _common_positions(
    source: Sites, target: Sites, *, are_named: bool
) -> tuple[Array, Array] | None:
    """Return (station, coordinate) positions of both in one system, in true or nominal km."""
    here, there = source.geographic(), target.geographic()
    if here and there and np.isfinite(here).any() and np.isfinite(there).any():
        return on_sphere(*here), on_sphere(*there)
    planes = [list(_plane_variables(sites).values()) for sites in (source, target)]
    if not all(planes):
        return None
    points = [np.stack([read_small(axis) for axis in plane], axis=1) for plane in planes]
    km = [km_per_unit(str(plane[0].attrs.get("units", ""))) for plane in planes]
    if km[0] and km[1]:
        return points[0] * km[0], points[1] * km[1]
    scale = km[0] or km[1] or _NOMINAL_SPACING_KM / max(map(_usual_spacing, points))
    scaled = points[0] * scale, points[1] * scale
    # With units in doubt, positions that agree nowhere may be in two systems, so labels decide.
    return None if are_named and (_match_positions(*scaled) < 0).all() else scaled


def _usual_spacing(points: Array) -> float:
    """Return the median distance from a station to its nearest neighbour elsewhere."""
    from scipy.spatial import KDTree

    places = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
    if len(places) < 2:
        return 1e-6
    return float(np.median(np.asarray(KDTree(places).query(places, k=2)[0])[:, 1]))


def _match_positions(source: Array, target: Array) -> Array:
    """Pair stations that are each other's nearest, and lie at one place with no third."""
    # A station with no position is put far from all others.
    source, target = np.nan_to_num(source, nan=1e9), np.nan_to_num(target, nan=-1e9)
    nearest, back = _sole_nearest(source, target), _sole_nearest(target, source)
    return np.where((nearest >= 0) & (back[nearest] == np.arange(len(target))), nearest, -1)


def _sole_nearest(source: Array, target: Array) -> Array:
    """Return the station of `source` at the place of each of `target`, or -1 for none or a tie."""
    from scipy.spatial import KDTree

    km, nearest = map(np.asarray, KDTree(source).query(target, k=2))
    return np.where((km[:, 0] <= _SAME_PLACE_KM) & (km[:, 1] > km[:, 0]), nearest[:, 0], -1)


def _weigh(
    by_label: Array | None,
    n_numbered: int,
    points: tuple[Array, Array],
    names: tuple[str, str],
) -> Array:
    """Choose between the pairing by label and that by position, or refuse if they conflict."""
    source, target = points
    # Rows that agree are paired even where two stations share one place.
    is_same = source.shape == target.shape and np.allclose(source, target, 0, 1e-3, equal_nan=True)
    if by_label is None and is_same:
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
    are_row_numbers = n_numbered == 2
    if is_placed and n_numbered and disagree.any():
        return by_position
    if is_placed and are_row_numbers and (apart > _SAME_PLACE_KM).any():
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
