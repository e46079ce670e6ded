"""Check an ensemble, and put the truth on its pixels and time steps."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_raindown._core.parallel.memory import require_memory
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import Limits
from xr_raindown._core.random.ensembles import MEMBER_DIM
from xr_raindown._core.space.align import match_axis
from xr_raindown._core.space.axis import Axis
from xr_raindown._core.time.align import match_steps
from xr_raindown._core.types import Array

#: Common names for the dimensions of the two inputs, which may each call them something else.
STEP, Y, X = "__step__", "__y__", "__x__"
#: What other programs call the dimension of members.
_MEMBER_ALIASES = ("member", "members", "number", "ens", "ens_number", "ensemble", "realisation")


class Frames(NamedTuple):
    """Rain whose last dimensions are `STEP`, `Y` and `X`, and what converts it to mm."""

    values: xr.Variable
    #: One factor for each step.
    to_mm: Array
    limits: Limits

    @classmethod
    def of(cls, field: Field[Any]) -> "Frames":
        """Rename and reorder a field's dimensions. A field without time gets one step."""
        new_names = {field.time: STEP, field.grid.y.dim: Y, field.grid.x.dim: X}
        other_dims = [dim for dim in field.rain.dims if dim not in new_names]
        values = xr.Variable([new_names.get(dim, dim) for dim in field.rain.dims], field.rain.data)
        values = values.set_dims([*other_dims, STEP, Y, X])
        to_mm = np.broadcast_to(field.mm_per_step().values, values.sizes[STEP])
        return cls(values, to_mm, field.limits)


def check_ensemble(field: Field[Any], factor: int) -> None:
    """Refuse an ensemble that has partial cells or misnamed members, or is too large to score."""
    grid = field.grid
    if grid.y.size % factor or grid.x.size % factor:
        raise ValueError(
            f"The ensemble's grid of {grid.y.size} x {grid.x.size} is not whole cells of {factor} "
            f"x {factor}. Give the factor that it was downscaled by, or crop it to whole cells."
        )
    aliases = [dim for dim in field.rain.dims if str(dim).lower() in _MEMBER_ALIASES]
    if aliases and MEMBER_DIM not in field.rain.dims:
        raise ValueError(
            f"Members must lie along {MEMBER_DIM!r}, or each would be scored alone. Use "
            f"ensemble.rename({aliases[0]}={MEMBER_DIM!r})."
        )
    # Scoring one step holds about eight float64 copies of all its members.
    n_members = field.rain.sizes.get(MEMBER_DIM, 1)
    require_memory(64 * n_members * grid.y.size * grid.x.size, "Score fewer members or less area.")


def pair_frames(ensemble: Field[Any], truth: Field[Any]) -> tuple[Frames, Frames]:
    """Return the ensemble as (..., step, member, y, x), and the truth as (..., step, y, x)."""
    if MEMBER_DIM in truth.rain.dims:
        raise ValueError(
            f"The truth has a {MEMBER_DIM!r} dimension. Give the ensemble first and the truth "
            "second, or select one member as the truth."
        )
    truth_indices = {
        STEP: match_steps(truth, ensemble, names=("the truth", "the ensemble")),
        Y: _match_pixels(truth.grid.y, ensemble.grid.y),
        X: _match_pixels(truth.grid.x, ensemble.grid.x),
    }
    ensemble_frames, truth_frames = Frames.of(ensemble), Frames.of(truth)
    other_dims = [dim for dim in ensemble_frames.values.dims[:-3] if dim != MEMBER_DIM]
    for dim in truth_frames.values.dims[:-3]:
        if dim not in other_dims or not np.array_equal(ensemble.rain[dim], truth.rain[dim]):
            raise ValueError(
                f"The truth has the dimension {dim!r}, which the ensemble lacks or labels "
                "differently. Select one entry of it, or give both the same."
            )
    members = ensemble_frames.values.set_dims([*other_dims, STEP, MEMBER_DIM, Y, X])
    selection = {dim: _slice_if_consecutive(indices) for dim, indices in truth_indices.items()}
    observed = truth_frames.values.isel(selection).set_dims([*other_dims, STEP, Y, X])
    return (
        ensemble_frames._replace(values=members),
        truth_frames._replace(values=observed, to_mm=truth_frames.to_mm[truth_indices[STEP]]),
    )


def _match_pixels(truth: Axis, ensemble: Axis) -> Array:
    """Return the index in the truth's axis of each of the ensemble's pixels."""
    indices = match_axis(truth, ensemble)
    if indices is None:
        raise ValueError(
            f"The truth lacks the ensemble's pixels: along {ensemble.dim!r} the ensemble has "
            f"{_format_axis(ensemble)}, and the truth {_format_axis(truth)}. Give the truth on the "
            "ensemble's fine grid, and crop the ensemble to it."
        )
    return indices


def _format_axis(axis: Axis) -> str:
    labels = axis.labels()
    return f"{axis.size} from {labels[0]:g} to {labels[-1]:g}"


def _slice_if_consecutive(indices: Array) -> Array | slice:
    """Prefer a slice, which copies nothing in NumPy and is cheap in dask."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices
