"""Fit one halving of the neighbour cascade to fine rain, in mm, with y and x increasing."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize

from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS, Rules
from xr_raindown._cascade.neighbour.training_examples import Examples, draw_examples
from xr_raindown._core.types import Array

#: Rows give the x, y and diagonal details of four children, after division by 4.
_HAAR = np.array([[-1, 1, -1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]], np.float32)
_N_TAPS = 3 * len(OFFSETS)
#: The prior's weight, in examples. It matters only for a few hundred of them.
_PRIOR_WEIGHT = 3.0
#: Damping outliers and cutting the filter to 3 x 3 both weaken the noise's correlation,
#: which leaves faint seams. This factor makes up for it.
_MIXING_BOOST = 1.25


def _unpack(parameters: Array) -> tuple[Array, Array, Array]:
    taps, spread, shape = np.split(parameters.astype(np.float32), [3 * _N_TAPS, 3 * _N_TAPS + 5])
    return taps.reshape(3, _N_TAPS), spread, shape


def _predict(taps: Array, spread: Array, examples: Examples) -> tuple[Array, Array]:
    """Return the expected details and the size of their noise."""
    expected = np.concatenate([taps[:2] @ examples.odd, taps[2:] @ examples.even])
    return expected, np.exp2(np.clip(spread @ examples.features, -30, 30))


def _energy_score(parameters: Array, examples: Examples, draws: Array) -> tuple[float, Array]:
    """Return the energy score of two simulated sets of children, and its gradient.

    The score (Gneiting and Raftery, 2007) is proper and is taken after clipping and
    rescaling, so dry children need no special treatment and clutter has little pull.
    """
    taps, spread, shape = _unpack(parameters)
    expected, size = _predict(taps, spread, examples)
    zero, (stretch, shear) = np.zeros_like(draws[:, 0]), examples.grain
    east, north, diagonal = draws.swapaxes(0, 1)
    # The noise is linear in `shape`, with these slopes: (shape, draw, detail, example).
    slopes = np.stack(
        [
            np.stack([zero, zero, diagonal], 1),
            np.stack([east, -north, zero], 1) * stretch,
            np.stack([north, east, zero], 1) * shear,
        ]
    )
    noise = size * (np.stack([east, north, zero], 1) + np.tensordot(shape, slopes, 1))
    clipped = np.maximum(examples.parent + _HAAR.T @ (expected + noise), 0)
    power = np.mean(clipped**2, axis=1, keepdims=True) + 1e-30
    scale = examples.parent / np.sqrt(power)
    children = clipped * scale

    error, apart = children - examples.children, children - children[::-1]
    error_size = np.sqrt(np.sum(error**2, axis=1, keepdims=True) + 1e-10)
    apart_size = np.sqrt(np.sum(apart**2, axis=1, keepdims=True) + 1e-10)
    score = np.sum(examples.weight * (error_size - apart_size / 2), dtype=np.float64) / 2

    by_child = examples.weight * (error / error_size - apart / apart_size) / 2
    along = np.mean(by_child * clipped, axis=1, keepdims=True) / power
    by_detail = _HAAR @ (scale * (by_child - clipped * along) * (clipped > 0))
    by_expected = by_detail.sum(0)
    gradient = [
        (by_expected[:2] @ examples.odd.T).ravel(),
        examples.even @ by_expected[2],
        np.log(2) * examples.features @ np.sum(by_detail * noise, axis=(0, 1)),
        np.tensordot(slopes, by_detail * size, 3),
    ]
    return float(score), np.concatenate(gradient).astype(np.float64)


def _whitener(regressors: Array) -> Array:
    moments = regressors.astype(np.float64) @ regressors.T / regressors.shape[1]
    values, vectors = np.linalg.eigh(moments)
    whitener: Array = vectors / np.sqrt(np.maximum(values, 0) + 1e-3 * values.mean() + 1e-12)
    return whitener


def _minimise_score(examples: Examples, rng: np.random.Generator) -> Array:
    """Start from smooth interpolation, and descend in coordinates of equal effect."""
    count = len(examples.parent)
    taps = np.zeros((3, _N_TAPS), np.float32)
    taps[0, 0] = taps[1, 4] = 1 / 8
    details = _HAAR @ examples.children / 4
    unit = float(np.abs(details - _predict(taps, np.zeros(5), examples)[0]).mean()) + 1e-6
    by_curvature = 0.6
    spread = [np.log2(unit) - by_curvature * examples.features[3].mean(), 0, 0, by_curvature, 0]
    start = np.concatenate([taps.ravel(), spread, [0.75, 0, 0]])

    odd, even = unit * _whitener(examples.odd), unit * _whitener(examples.even)
    basis = linalg.block_diag(odd, odd, even, _whitener(examples.features), np.eye(3))
    draws = rng.standard_normal((2, 3, count), np.float32)
    draws *= np.exp(0.25 * rng.standard_normal((2, 1, count), np.float32) - 0.0625)

    def objective(step: Array) -> tuple[float, Array]:
        score, gradient = _energy_score(start + basis @ step, examples, draws)
        return (
            (score / unit + _PRIOR_WEIGHT * float(step @ step)) / count,
            (basis.T @ gradient / unit + 2 * _PRIOR_WEIGHT * step) / count,
        )

    best = optimize.minimize(
        objective, np.zeros(len(start)), jac=True, method="L-BFGS-B", options={"maxiter": 40}
    )
    parameters: Array = start + basis @ best.x
    return parameters


def _fit_mixing(parameters: Array, around: Sequence[Examples]) -> Array:
    """Find the 3 x 3 filter that gives white noise the residuals' correlations."""
    taps, spread, shape = _unpack(parameters)
    # In the lightest rain the residuals show the clipping more than the field.
    least = min(0.45, float(np.median(around[0].parent)))
    residuals = []
    for examples in around:
        expected, size = _predict(taps, spread, examples)
        residual = (_HAAR @ examples.children / 4 - expected) / size
        residual[2] /= shape[0]
        residual /= np.sqrt(1 + np.mean(residual**2, axis=0) / 2)
        residuals.append(np.where(examples.parent >= least, residual, 0).astype(np.float64))

    side = 16
    covariance = np.zeros((side, side, 3, 3))
    for (dy, dx), residual in zip(NOISE_OFFSETS, residuals, strict=True):
        covariance[dy, dx] = residuals[0] @ residual.T + 10 * np.eye(3) * (dy == dx == 0)
        covariance[-dy, -dx] = covariance[dy, dx].T
    deviation = np.sqrt(np.diag(covariance[0, 0]))
    spectrum = np.fft.fft2(covariance / np.outer(deviation, deviation), axes=(0, 1))
    values, vectors = np.linalg.eigh(spectrum)
    root = (vectors * np.sqrt(values.clip(0.02))[..., None, :]) @ vectors.conj().swapaxes(-1, -2)
    stencil = np.fft.ifft2(root, axes=(0, 1)).real

    # Half a turn reverses the x and y details and keeps the diagonal one.
    parity = np.outer([-1, -1, 1], [-1, -1, 1])
    dy, dx = NOISE_OFFSETS.T
    mixing = (stencil[dy, dx] + parity * stencil[-dy, -dx]) / 2
    mixing[1:] *= _MIXING_BOOST
    variance = np.sum(mixing[0] ** 2, axis=1) + 2 * np.sum(mixing[1:] ** 2, axis=(0, 2))
    mixing[0] /= 2
    normalised: Array = mixing / np.sqrt(variance)[:, None]
    return np.moveaxis(normalised, 0, -1)


def fit_level(stacks: Sequence[Array], isotropic: bool, count: int = 40_000) -> Rules:
    """Fit one halving to (frame, y, x) stacks of children. The arrays have no level axis."""
    rng = np.random.default_rng(0)
    around = draw_examples(stacks, count, isotropic, rng)
    parameters = _minimise_score(around[0], rng)
    taps, spread, shape = _unpack(parameters)
    roughness = (np.exp2(around[0].features[2:4]) - 0.001) / around[0].parent
    return Rules(
        taps=taps.reshape(3, 3, -1),
        mixing=_fit_mixing(parameters, around),
        spread=spread,
        shape=shape,
        floors=np.quantile(roughness, 0.02, axis=1).clip(0, 1),
    )
