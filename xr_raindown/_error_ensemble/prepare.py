"""Read the scales of the radar's grid, and check the arguments of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xr_raindown._core.arguments import check_choice, check_integer, check_number
from xr_raindown._core.rain.field import Field
from xr_raindown._core.rain.values import wet_threshold
from xr_raindown._core.space.align import pixel_positions
from xr_raindown._error_ensemble.options import MAX_RANGE_KM, FitOptions


def pixel_size_km(field: Field[Any]) -> tuple[float, float]:
    """Return the mean height and width of a pixel."""
    if sides := field.grid.sides_km():
        return float(sides[0].values.mean()), float(sides[1].values.mean())
    points = pixel_positions(field)
    if points is None or min(points.shape[:2]) < 2:
        raise ValueError(
            "The size of the radar's pixels is unknown. Give x and y units, or use "
            "ds.rain.declare(spacing=...)."
        )
    height = np.linalg.norm(np.diff(points, axis=0), axis=-1).mean()
    width = np.linalg.norm(np.diff(points, axis=1), axis=-1).mean()
    return float(height), float(width)


def read_fit_options(
    field: Field[Any],
    *,
    method: str,
    copula: str,
    threshold: float,
    classes: int,
    parameters: Mapping[str, float] | None,
) -> FitOptions:
    """Check the arguments of `fit_error_model`."""
    from xr_raindown._error_ensemble.vcopula import copula_from_parameters

    height, width = pixel_size_km(field)
    diagonal_km = float(np.hypot(height * field.grid.y.size, width * field.grid.x.size))
    return FitOptions(
        method=check_choice("method", method, ("intermittent", "aghakouchak")),
        copula_kind=check_choice("copula", copula, ("v", "gaussian")),
        threshold=float(wet_threshold(check_number("threshold", threshold, 1e-6, 1e3))),
        classes=check_integer("classes", classes, 1, 20),
        pixel_km=(height, width),
        max_range_km=min(MAX_RANGE_KM, diagonal_km),
        fixed_copula=None if parameters is None else copula_from_parameters(parameters, copula),
    )
