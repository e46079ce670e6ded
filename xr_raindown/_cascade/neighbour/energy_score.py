"""Fit one halving of the neighbour cascade by minimising the energy score of its children.

The optimiser sees one flat vector: the neighbours' weights, then the coefficients of the
noise's size, then the three of its shape.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize

from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS, Parameters
from xr_raindown._cascade.neighbour.training_examples import Examples, draw_examples
from xr_raindown._core.types import Array

#: ``_HAAR @ children / 4`` gives the x, y and diagonal details of four children.
_HAAR = np.array([[-1, 1, -1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]], np.float32)
#: The number of neighbour weights in one detail: three terms for each pair.
_N_WEIGHTS = 3 * len(OFFSETS)
#: The prior's weight, in examples. It matters only when there are a few hundred or fewer.
_PRIOR_WEIGHT = 3.0
#: Damping outliers and cutting the filter to 3 x 3 both weaken the noise's correlation,
#: which leaves faint seams. This factor makes up for it.
_FILTER_BOOST = 1.25


def fit_level(stacks: Sequence[Array], *, isotropic: bool, count: int = 40_000) -> Parameters:
    """Fit one halving to about `count` parents. The result's arrays have no level axis.

    `stacks` are (frame, y, x) arrays of children in mm, with y and x increasing.
    """
    rng = np.random.default_rng(0)
    return fit_examples(draw_examples(stacks, count, rng, isotropic=isotropic), rng)


def fit_examples(by_offset: Sequence[Examples], rng: np.random.Generator) -> Parameters:
    """Fit one halving to the result of `draw_examples`.

    The examples may have further predictors of the noise's size. `noise_size` then has their
    coefficients too.
    """
    examples = by_offset[0]
    vector = _minimise_score(examples, rng)
    weights, noise_size, noise_shape = _unpack(vector)
    # This undoes the logarithm that `noise_predictors` takes of the slope and the curvature.
    relative_roughness = (np.exp2(examples.predictors[2:4]) - 0.001) / examples.parent
    return Parameters(
        neighbour_weights=weights.reshape(3, 3, -1),
        noise_filter=_fit_noise_filter(_standardised_residuals(vector, by_offset)),
        noise_size=noise_size,
        noise_shape=noise_shape,
        roughness_floors=np.quantile(relative_roughness, 0.02, axis=1).clip(0, 1),
        kind_slopes=np.zeros(3),
    )


def _unpack(vector: Array) -> tuple[Array, Array, Array]:
    """Split the optimiser's vector into the weights, the noise's size and the noise's shape."""
    splits = [3 * _N_WEIGHTS, -3]
    weights, noise_size, noise_shape = np.split(vector.astype(np.float32), splits)
    return weights.reshape(3, _N_WEIGHTS), noise_size, noise_shape


def _predict(weights: Array, noise_size: Array, examples: Examples) -> tuple[Array, Array]:
    """Return the expected details and the size of their noise."""
    expected = np.concatenate([weights[:2] @ examples.odd, weights[2:] @ examples.even])
    # For so short a vector, BLAS now and then flags an invalid value among finite numbers.
    with np.errstate(invalid="ignore"):
        log_size = noise_size @ examples.predictors
    size = np.exp2(np.clip(log_size, -30, 30))
    return expected, size


def score_and_gradient(vector: Array, examples: Examples, draws: Array) -> tuple[float, Array]:
    """Return the energy score of two simulated sets of children, and its gradient.

    `draws` is (2, detail, example) noise of unit size. The score (Gneiting and Raftery, 2007) is
    proper, and it is taken after clipping and rescaling. So dry children need no special
    treatment, and clutter has little influence.
    """
    weights, noise_size, noise_shape = _unpack(vector)
    expected, size = _predict(weights, noise_size, examples)
    stretch, shear = examples.anisotropy
    east, north, diagonal = draws.swapaxes(0, 1)
    zero = np.zeros_like(draws[:, 0])
    # The noise is linear in `noise_shape`, with these (shape term, draw, detail, example) slopes.
    shape_slopes = np.stack(
        [
            np.stack([zero, zero, diagonal], 1),
            np.stack([east, -north, zero], 1) * stretch,
            np.stack([north, east, zero], 1) * shear,
        ]
    )
    noise = size * (np.stack([east, north, zero], 1) + np.tensordot(noise_shape, shape_slopes, 1))
    clipped = np.maximum(examples.parent + _HAAR.T @ (expected + noise), 0)
    mean_depth = np.mean(clipped**2, axis=1, keepdims=True) + 1e-30
    scale = examples.parent / np.sqrt(mean_depth)
    children = clipped * scale

    error = children - examples.children
    spread = children - children[::-1]
    error_norm = np.sqrt(np.sum(error**2, axis=1, keepdims=True) + 1e-10)
    spread_norm = np.sqrt(np.sum(spread**2, axis=1, keepdims=True) + 1e-10)
    score = np.sum(examples.weight * (error_norm - spread_norm / 2), dtype=np.float64) / 2

    # The chain rule, backwards. Each `d_x` is the derivative of the score with respect to x.
    d_children = examples.weight * (error / error_norm - spread / spread_norm) / 2
    # Rescaling cancels any change that multiplies all four children alike.
    cancelled = np.mean(d_children * clipped, axis=1, keepdims=True) / mean_depth
    d_details = _HAAR @ (scale * (d_children - clipped * cancelled) * (clipped > 0))
    d_expected = d_details.sum(0)
    d_odd_weights = (d_expected[:2] @ examples.odd.T).ravel()
    d_even_weights = examples.even @ d_expected[2]
    d_noise_size = np.log(2) * examples.predictors @ np.sum(d_details * noise, axis=(0, 1))
    d_noise_shape = np.tensordot(shape_slopes, d_details * size, 3)
    gradient = np.concatenate([d_odd_weights, d_even_weights, d_noise_size, d_noise_shape])
    return float(score), gradient.astype(np.float64)


def _whitener(regressors: Array) -> Array:
    """Return a basis in which (regressor, example) values are uncorrelated and of unit size."""
    moments = regressors.astype(np.float64) @ regressors.T / regressors.shape[1]
    variances, vectors = np.linalg.eigh(moments)
    whitener: Array = vectors / np.sqrt(np.maximum(variances, 0) + 1e-3 * variances.mean() + 1e-12)
    return whitener


def _first_guess(examples: Examples) -> tuple[Array, float]:
    """Return the vector to start from, and the mean absolute error of its expected details.

    It interpolates linearly between the nearest neighbours, with noise that grows with curvature.
    """
    weights = np.zeros((3, _N_WEIGHTS), np.float32)
    # OFFSETS[0] is the neighbour to the east, and OFFSETS[4] the one to the north.
    weights[0, 0] = weights[1, 4] = 1 / 8
    details = _HAAR @ examples.children / 4
    expected, _ = _predict(weights, np.zeros(len(examples.predictors)), examples)
    mean_error = float(np.abs(details - expected).mean()) + 1e-6
    curvature_exponent = 0.6
    intercept = np.log2(mean_error) - curvature_exponent * examples.predictors[3].mean()
    noise_size = np.zeros(len(examples.predictors))
    noise_size[[0, 3]] = intercept, curvature_exponent
    noise_shape = [0.75, 0, 0]
    return np.concatenate([weights.ravel(), noise_size, noise_shape]), mean_error


def _minimise_score(examples: Examples, rng: np.random.Generator) -> Array:
    """Return the vector of lowest score, under a weak prior centred on the first guess.

    The search runs in whitened coordinates, in which every direction has a similar effect.
    """
    count = len(examples.parent)
    start, mean_error = _first_guess(examples)
    odd = mean_error * _whitener(examples.odd)
    even = mean_error * _whitener(examples.even)
    basis = linalg.block_diag(odd, odd, even, _whitener(examples.predictors), np.eye(3))
    # As in the cascade, the three details share a random size, which makes their tails heavier.
    draws = rng.standard_normal((2, 3, count), np.float32)
    draws *= np.exp(0.25 * rng.standard_normal((2, 1, count), np.float32) - 0.0625)

    def objective(step: Array) -> tuple[float, Array]:
        score, gradient = score_and_gradient(start + basis @ step, examples, draws)
        return (
            (score / mean_error + _PRIOR_WEIGHT * float(step @ step)) / count,
            (basis.T @ gradient / mean_error + 2 * _PRIOR_WEIGHT * step) / count,
        )

    best = optimize.minimize(
        objective, np.zeros(len(start)), jac=True, method="L-BFGS-B", options={"maxiter": 40}
    )
    vector: Array = start + basis @ best.x
    return vector


def _standardised_residuals(vector: Array, by_offset: Sequence[Examples]) -> list[Array]:
    """Return each offset's (detail, example) residuals over their predicted size."""
    weights, noise_size, noise_shape = _unpack(vector)
    # The lightest rain is left out, because its residuals mostly show the clipping at zero.
    min_parent = min(0.45, float(np.median(by_offset[0].parent)))
    residuals = []
    for examples in by_offset:
        expected, size = _predict(weights, noise_size, examples)
        residual = (_HAAR @ examples.children / 4 - expected) / size
        residual[2] /= noise_shape[0]
        # Damp outliers, which would otherwise dominate the covariances.
        residual /= np.sqrt(1 + np.mean(residual**2, axis=0) / 2)
        residuals.append(np.where(examples.parent >= min_parent, residual, 0).astype(np.float64))
    return residuals


def _fit_noise_filter(residuals: Sequence[Array]) -> Array:
    """Find the 3 x 3 filter that gives white noise the residuals' correlations.

    It is the matrix square root of their cross-spectrum, taken on a small periodic grid.
    """
    side = 16
    covariance = np.zeros((side, side, 3, 3))
    for (dy, dx), residual in zip(NOISE_OFFSETS, residuals, strict=True):
        covariance[dy, dx] = residuals[0] @ residual.T
        if dy == dx == 0:
            # This shrinks a small sample towards white noise.
            covariance[0, 0] += 10 * np.eye(3)
        covariance[-dy, -dx] = covariance[dy, dx].T
    deviation = np.sqrt(np.diag(covariance[0, 0]))
    spectrum = np.fft.fft2(covariance / np.outer(deviation, deviation), axes=(0, 1))
    powers, vectors = np.linalg.eigh(spectrum)
    amplitudes = np.sqrt(powers.clip(0.02))[..., None, :]
    root = (vectors * amplitudes) @ vectors.conj().swapaxes(-1, -2)
    stencil = np.fft.ifft2(root, axes=(0, 1)).real

    # Average each offset with its opposite. Half a turn negates the x and y details only.
    parity = np.outer([-1, -1, 1], [-1, -1, 1])
    dy, dx = NOISE_OFFSETS.T
    weights = (stencil[dy, dx] + parity * stencil[-dy, -dx]) / 2
    weights[1:] *= _FILTER_BOOST
    variance = np.sum(weights[0] ** 2, axis=1) + 2 * np.sum(weights[1:] ** 2, axis=(0, 2))
    # The kernel counts the centre twice, as its own opposite.
    weights[0] /= 2
    normalised: Array = weights / np.sqrt(variance)[:, None]
    return np.moveaxis(normalised, 0, -1)
