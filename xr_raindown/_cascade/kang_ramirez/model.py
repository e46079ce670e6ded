"""The Kang and Ramírez model as a Dataset: fitted, or given by hand."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_raindown._cascade.moment_scaling import analyse, whole_blocks
from xr_raindown._core.arguments import check_number
from xr_raindown._core.models.storage import Stored, new_model, require_variables
from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array

METHOD = "kang_ramirez"
#: Wet parents, with four wet children, that a level of the space-time submodel needs.
_MIN_PARENTS = 30


class Level(NamedTuple):
    """Z = A X + B Y + C W (eq. 6). Children run south-west, south-east, north-west, north-east."""

    A: Array
    B: Array
    C: Array
    #: The mean of the log ratios, which Z and X are measured from.
    log_ratio: Array
    #: The mean log of the parent in mm, which Y is measured from, and Y's limit.
    log_parent: Array
    parent_limit: Array


STORED_VARIABLES: dict[str, Stored] = {
    "beta": Stored("beta", ("log_depth",)),
    "eps": Stored("eps"),
    "log_depths": Stored("log_depth", ("log_depth",), "log of the background rain in mm"),
    # The space-time submodel. A model with no level above the reference scale has none of these.
    "A": Stored("A", ("level", "child", "earlier_child"), dtype="float64"),
    "B": Stored("B", ("level", "child"), dtype="float64"),
    "C": Stored("C", ("level", "child", "noise"), dtype="float64"),
    "log_ratio": Stored("log_ratio", ("level",), dtype="float64"),
    "log_parent": Stored("log_parent", ("level",), dtype="float64"),
    "parent_limit": Stored("parent_limit", ("level",), dtype="float64"),
}
STORED_ATTRS: dict[str, str] = {
    "reference_pixels": "reference_pixels",
    "factor": "factor",
    "reference_km": "reference_km",
}
_LEVEL_KEYS = ("A", "B", "C", "log_ratio", "log_parent", "parent_limit")


def _to_dataset(
    levels: list[Level], log_depths: Array, beta: Array, eps: float, **facts: Any
) -> xr.Dataset:
    """Store levels that run upwards from the reference scale."""
    values: dict[str, Any] = {"beta": beta, "eps": eps}
    if levels:
        values |= {
            "A": [level.A for level in levels],
            "B": [level.B for level in levels],
            "C": [level.C for level in levels],
            "log_ratio": [level.log_ratio for level in levels],
            "log_parent": [level.log_parent for level in levels],
            "parent_limit": [level.parent_limit for level in levels],
        }
    variables = {
        STORED_VARIABLES[key].name: STORED_VARIABLES[key].variable(value)
        for key, value in values.items()
    }
    axis = STORED_VARIABLES["log_depths"]
    return new_model(
        "cascade",
        METHOD,
        variables,
        coords={axis.name: axis.variable(log_depths)},
        resolution_km=facts.pop("resolution_km"),
        interval_seconds=facts.pop("interval_seconds"),
        **{STORED_ATTRS[key]: value for key, value in facts.items()},
    )


def read_variable(model: xr.Dataset, key: str) -> Array:
    """Return the values of the variable that has this key in `STORED_VARIABLES`."""
    return model[STORED_VARIABLES[key].name].values


def _require(model: xr.Dataset, *keys: str) -> None:
    require_variables(model, [STORED_VARIABLES[key].name for key in keys], "fit_cascade")


def kang_ramirez_model(
    reference_scale: float,
    *,
    beta: float,
    eps: float,
    A: ArrayLike | None = None,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
    mean_depth: float = 1.0,
) -> xr.Dataset:
    """Make a Kang and Ramírez model for `cascade` from known parameters.

    Parameters
    ----------
    reference_scale : float
        In km. Cells up to this size are split by the intermittent cascade.
    beta, eps : float
        That cascade's intermittency, from 0 to 1, and lognormal spread.
    A, B, C : array, optional
        The space-time submodel of eq. 6 for all larger cells: 4 x 4, 4 and 4 x 4. Those left
        out are zero. Children run south-west, south-east, north-west, north-east.
    mean_depth : float, default 1.0
        The depth in mm from which a parent's log anomaly is measured.

    Returns
    -------
    xarray.Dataset
        The model.

    References
    ----------
    Kang, B. and Ramírez, J. A. (2010). Water Resources Research, 46, W10534.

    Examples
    --------
    >>> import numpy as np, xr_raindown
    >>> model = xr_raindown.kang_ramirez_model(32, beta=0.1, eps=0.08, C=0.3 * np.eye(4))
    >>> coarse = xr_raindown.samples.storm(size=256).rain.coarsen_mass(256)
    >>> coarse.rain.cascade(128, model=model, seed=1).pr.shape
    (4, 128, 128)
    """
    from scipy.linalg import solve_discrete_lyapunov

    given = []
    for name, value, shape in (("A", A, (4, 4)), ("B", B, (4,)), ("C", C, (4, 4))):
        given.append(np.zeros(shape) if value is None else np.asarray(value, float))
        if given[-1].shape != shape or not np.isfinite(given[-1]).all():
            raise ValueError(f"{name} must be finite and of shape {shape}, not {given[-1].shape}.")
    memory, slope, noise = given
    if np.abs(np.linalg.eigvals(memory)).max() >= 1:
        raise ValueError(
            "A has an eigenvalue of size 1 or more, so the ratios would blow up. Shrink it."
        )
    # This mean makes a ratio's expectation 1.
    mean = -np.trace(solve_discrete_lyapunov(memory, noise @ noise.T)) / 8
    log_depth = np.log(check_number("mean_depth", mean_depth, 1e-6, 1e6))
    level = Level(memory, slope, noise, np.array(mean), np.array(log_depth), np.array(30.0))
    return _to_dataset(
        [level] if any(value is not None for value in (A, B, C)) else [],
        np.zeros(1),
        np.array([check_number("beta", beta, 0, 1)]),
        check_number("eps", eps, 0, 2),
        resolution_km=None,
        interval_seconds=None,
        reference_km=check_number("reference_scale", reference_scale, 1e-6, 1e5),
    )


def _fit_level(children: Array, follows: Array) -> Level:
    """Estimate A, B and C from covariances, as in Appendix A."""
    quads = np.stack([children[:, y::2, x::2] for y in (0, 1) for x in (0, 1)], axis=-1).astype(
        float
    )
    quads[~(quads > 0).all(axis=-1)] = np.nan
    parents = np.log(quads.mean(axis=-1))
    wet, ratios = np.isfinite(parents), np.log(quads) - parents[..., None]
    if wet.sum() < _MIN_PARENTS:
        raise ValueError(
            f"Too little rain to fit above the reference scale: {wet.sum()} cells with four wet "
            f"children, where {_MIN_PARENTS} are needed. Give more time steps, a smaller factor "
            "or a larger reference_scale."
        )
    mean_ratio, mean_parent = ratios[wet].mean(), parents[wet].mean()
    now, earlier = ratios - mean_ratio, np.roll(ratios, 1, axis=0) - mean_ratio
    earlier[~follows] = np.nan
    paired = wet & np.isfinite(earlier[..., 0])
    if paired.sum() < _MIN_PARENTS:
        paired, earlier = wet, np.zeros_like(earlier)
    moments = np.cov(np.column_stack([now[paired], earlier[paired], parents[paired]]).T)
    # Conservation ties the four ratios, so the covariances are nearly singular.
    both = moments[:4, 4:] @ np.linalg.pinv(moments[4:, 4:], rcond=1e-6, hermitian=True)
    values, vectors = np.linalg.eigh(moments[:4, :4] - both @ moments[4:, :4])
    memory = both[:, :4] / max(1.0, np.abs(np.linalg.eigvals(both[:, :4])).max() / 0.98)
    noise = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return Level(
        memory, both[:, 4], noise, mean_ratio, mean_parent, np.abs(parents[wet] - mean_parent).max()
    )


def fit(
    fields: Array, follows: Array, n_levels: int, reference: int | None, **facts: Any
) -> xr.Dataset:
    """Fit to (frame, y, x) mm, in which `follows` marks frames that directly follow another."""
    found = analyse(fields, n_levels, np.empty(0), reference)
    side = 2**found.reference_level
    whole = whole_blocks(fields, found.reference_level)
    background, wet = block_means(whole, side), block_means(1.0 * (whole > 0), side)
    logs, wet = np.log(background[background > 0], dtype=float), wet[background > 0]
    # Beta joins up its values in classes of background rain.
    classes = np.array_split(np.argsort(logs), int(np.clip(len(logs) // 30, 1, 8)))
    nodes, first = np.unique([logs[members].mean() for members in classes], return_index=True)
    beta = np.array([-np.log(wet[members].mean()) / np.log(side**2) for members in classes])[first]
    sides = [2**level for level in range(found.reference_level, n_levels)]
    levels = [
        _fit_level(block_means(whole_blocks(fields, n_levels), each), follows) for each in sides
    ]
    if facts["resolution_km"] is not None:
        facts["reference_km"] = side * facts["resolution_km"]
    return _to_dataset(levels, nodes, beta, found.eps, reference_pixels=side, **facts)


def levels_for(model: xr.Dataset, n_levels: int, cell_km: float | None) -> list[Level]:
    """Return the space-time levels that take cells of this size to the reference scale."""
    _require(model, "beta", "eps", "log_depths")
    if cell_km is not None and STORED_ATTRS["reference_km"] in model.attrs:
        above = round(float(np.log2(cell_km / model.attrs[STORED_ATTRS["reference_km"]])))
    elif STORED_ATTRS["reference_pixels"] in model.attrs:
        above = n_levels - int(model.attrs[STORED_ATTRS["reference_pixels"]]).bit_length() + 1
    else:
        raise ValueError(
            "The model's reference scale is in km, and the grid's size is unknown. "
            "Use ds.rain.declare(spacing=...)."
        )
    if above <= 0:
        return []
    if STORED_VARIABLES["A"].name not in model:
        raise ValueError(
            "The cells are larger than the model's reference scale, and it has no space-time "
            "submodel. Fit it at a larger factor, or give A, B and C."
        )
    _require(model, *_LEVEL_KEYS)
    arrays = [read_variable(model, key).astype(float) for key in _LEVEL_KEYS]
    if [array.shape[1:] for array in arrays[:3]] != [(4, 4), (4,), (4, 4)]:
        raise ValueError("model's A, B or C has lost its shape. Fit it again with fit_cascade.")
    wanted = np.arange(above)[::-1][:n_levels].clip(max=len(arrays[0]) - 1)
    return [Level(*(array[entry] for array in arrays)) for entry in wanted]
