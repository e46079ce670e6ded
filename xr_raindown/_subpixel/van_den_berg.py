"""Fit and apply the method of van den Berg et al. (2011), on NumPy arrays.

Each image's wet depths follow a gamma distribution. As in the paper, u is the probability of a
sub-pixel's depth among the wet sub-pixels, and v that of its pixel's depth among the wet pixels.
A copula joins the two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import optimize, special

from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array
from xr_raindown._subpixel.copula_families import Copula, fit_family
from xr_raindown._subpixel.options import EMPIRICAL, CopulaOptions
from xr_raindown._subpixel.training_examples import sorted_subpixels

#: The empirical copula is cut into this many equal slices in v.
N_SLICES = 40
#: The values of u at which each slice is tabulated. They lie closest together in the tails.
KNOTS = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2
#: An image needs this many wet pixels for a gamma shape of its own.
_MIN_WET_PIXELS = 10
#: At most this many (u, v) pairs are drawn at each factor.
_MAX_PAIRS = 400_000
#: A parametric family is fitted on at most this many of them.
_MAX_LIKELIHOOD_PAIRS = 30_000
#: Values that are evaluated at once. This limits the size of temporary arrays.
_BATCH_VALUES = 500_000


def gamma_shape(wet_depths: Array) -> float:
    """Return the maximum likelihood shape, or NaN for too few or nearly equal depths."""
    if len(wet_depths) < _MIN_WET_PIXELS:
        return np.nan
    # The log of the arithmetic mean over the geometric mean.
    log_ratio = np.log(wet_depths.mean()) - np.log(wet_depths).mean()
    if not log_ratio > 1e-4:
        return np.nan
    # Newton's method on ln(k) - digamma(k) = log_ratio, from a closed-form approximation.
    shape = (3 - log_ratio + np.sqrt((log_ratio - 3) ** 2 + 24 * log_ratio)) / (12 * log_ratio)
    for _ in range(5):
        residual = np.log(shape) - special.digamma(shape) - log_ratio
        shape -= residual / (1 / shape - special.polygamma(1, shape))
    return float(shape)


class _Observations(NamedTuple):
    """What is measured on the images at one factor."""

    #: Ranks from 0 to 1 of a sample of wet sub-pixels, and of the pixels that hold them.
    u: Array
    v: Array
    #: For each wet pixel: its probability in its image's gamma, and its dry fraction.
    gamma_probability: Array
    dry_fraction: Array
    #: For each image: the log of the fine over the coarse wet mean, and the gamma's shape.
    log_mean_ratio: Array
    gamma_shape: Array


def fit_parameters(
    stacks: Sequence[Array], factors: Sequence[int], options: CopulaOptions
) -> dict[str, Array]:
    """Return the paper's H and a, a typical gamma shape, and a copula that pools all images."""
    rng = np.random.default_rng(options.seed)
    images = [image for stack in stacks for image in stack]
    by_factor = [_observe_images(images, factor, rng) for factor in factors]

    scaling_exponent = options.scaling_exponent
    if scaling_exponent is None:
        scaling_exponent = _fit_scaling_exponent(by_factor, factors)
    if options.dry_decay is None:
        dry_decay = [_fit_dry_decay(observed) for observed in by_factor]
    else:
        dry_decay = [options.dry_decay] * len(factors)
    parameters = {
        "scaling_exponent": np.array(scaling_exponent),
        "dry_decay": np.array(dry_decay),
        "gamma_shape": np.array(np.median(by_factor[-1].gamma_shape)),
    }
    if options.family == EMPIRICAL:
        return parameters | {"slices": np.array([_fit_slices(observed) for observed in by_factor])}
    return parameters | _fit_parametric_copulas(by_factor, factors, options)


def _observe_images(
    images: Sequence[Array], factor: int, rng: np.random.Generator
) -> _Observations:
    """Pool the observations of every image that is wet enough."""
    by_image = [_observe_image(image, factor, _MAX_PAIRS // len(images), rng) for image in images]
    usable = [observed for observed in by_image if observed is not None]
    if not usable:
        raise ValueError(
            f"Too little rain to fit: no image has {_MIN_WET_PIXELS} complete, wet pixels of "
            f"different depths at factor {factor}. Use a smaller factor or a larger area, or "
            "method='conserving', which pools images."
        )
    return _Observations(*map(np.concatenate, zip(*usable, strict=True)))


def _observe_image(
    image: Array, factor: int, max_pairs: int, rng: np.random.Generator
) -> _Observations | None:
    """Return the observations of one (y, x) image, or None if no gamma can be fitted to it."""
    coarse = block_means(image[None], factor)
    wet_pixels = np.argwhere(coarse > 0)
    coarse_depths = coarse[tuple(wet_pixels.T)].astype(float)
    shape = gamma_shape(coarse_depths)
    if np.isnan(shape):
        return None
    subpixels = sorted_subpixels(image[None], factor, wet_pixels)
    parent, position = np.nonzero(subpixels > 0)
    fine_depths = subpixels[parent, position]
    sample = rng.integers(len(fine_depths), size=min(len(fine_depths), max_pairs))
    return _Observations(
        u=_ranks(fine_depths[sample], np.sort(fine_depths), rng),
        v=_ranks(coarse_depths[parent[sample]], np.sort(coarse_depths), rng),
        gamma_probability=special.gammainc(shape, coarse_depths * shape / coarse_depths.mean()),
        dry_fraction=(subpixels == 0).mean(axis=1),
        log_mean_ratio=np.array([np.log(fine_depths.mean(dtype=float) / coarse_depths.mean())]),
        gamma_shape=np.array([shape]),
    )


def _ranks(values: Array, population: Array, rng: np.random.Generator) -> Array:
    """Return ranks from 0 to 1 in the sorted `population`, with ties broken at random."""
    low = np.searchsorted(population, values)
    high = np.searchsorted(population, values, side="right")
    return np.asarray((low + (high - low) * rng.random(values.shape)) / len(population))


def _fit_scaling_exponent(by_factor: Sequence[_Observations], factors: Sequence[int]) -> float:
    """Return H: the slope, through the origin, of the log ratio of wet means against ln(r)."""
    log_r = -np.log(factors)
    log_mean_ratios = [observed.log_mean_ratio.mean() for observed in by_factor]
    return float(log_r @ log_mean_ratios / (log_r @ log_r))


def _fit_dry_decay(observed: _Observations) -> float:
    """Return the a of the dry fraction exp(a v), by least squares."""

    def mean_squared_error(log_decay: float) -> float:
        predicted = np.exp(-np.exp(log_decay) * observed.gamma_probability)
        return float(np.mean((predicted - observed.dry_fraction) ** 2))

    best = optimize.minimize_scalar(mean_squared_error, bounds=(-4, 14))
    return float(-np.exp(best.x))


def _fit_slices(observed: _Observations) -> Array:
    """Return the (slice, knot) CDF of u in each slice of v, which is the paper's eq. 18."""
    counts = np.histogram2d(observed.v, observed.u, [np.linspace(0, 1, N_SLICES + 1), KNOTS])[0]
    # An empty slice copies the nearest one that has data.
    filled = np.flatnonzero(counts.any(axis=1))
    nearest_filled = filled[np.abs(filled - np.arange(N_SLICES)[:, None]).argmin(axis=1)]
    counts = counts[nearest_filled]
    # A tiny probability in every bin makes the CDF strictly increasing, so that it has an inverse.
    probabilities = counts / counts.sum(axis=1, keepdims=True) + 1e-6 * np.diff(KNOTS)
    cumulative = np.cumsum(probabilities, axis=1)
    return np.pad(cumulative / cumulative[:, -1:], [(0, 0), (1, 0)])


def _fit_parametric_copulas(
    by_factor: Sequence[_Observations], factors: Sequence[int], options: CopulaOptions
) -> dict[str, Array]:
    """Fit the family at each factor, and a law that gives its strength at any other factor."""

    def fit_one(observed: _Observations, rotation: int | None) -> Copula:
        stride = 1 + len(observed.u) // _MAX_LIKELIHOOD_PAIRS
        return fit_family(options.family, observed.u[::stride], observed.v[::stride], rotation)

    # The last factor is the one that the user asked for, so it sets the rotation for all.
    last = fit_one(by_factor[-1], options.rotation)
    copulas = [fit_one(observed, last.rotation) for observed in by_factor[:-1]] + [last]

    # The law is a straight line in ln ln(factor) that passes through the last factor's strength.
    x = np.log(np.log(factors) / np.log(factors[-1]))
    y = np.array([copula.strength - last.strength for copula in copulas])
    slope = x @ y / (x @ x) if x.any() else 0.0
    return {
        "theta": np.array([copula.theta for copula in copulas]),
        "rotation": np.array(last.rotation, np.int32),
        "strength_law": np.array([last.strength, slope]),
    }


@dataclass(frozen=True)
class EmpiricalCopula:
    """A tabulated copula, with the same `conditional` and `inverse` as a parametric `Copula`."""

    #: (slice, knot): the CDF of u, given the v at the middle of each slice.
    slices: Array

    def _cdf_at_knot(self, v: Array, knot: Array) -> Array:
        """Interpolate between the two slices whose middles enclose `v`."""
        position = (v * N_SLICES - 0.5).clip(0, N_SLICES - 1.000001)
        lower_slice = position.astype(int)
        below, above = self.slices[lower_slice, knot], self.slices[lower_slice + 1, knot]
        return np.asarray(below + (above - below) * (position % 1))

    def conditional(self, u: Array, v: Array) -> Array:
        """Return P(U <= u | V = v)."""
        knot = np.searchsorted(KNOTS, u).clip(1, len(KNOTS) - 1)
        fraction = (u - KNOTS[knot - 1]) / (KNOTS[knot] - KNOTS[knot - 1])
        below = self._cdf_at_knot(v, knot - 1)
        return np.asarray(below + fraction * (self._cdf_at_knot(v, knot) - below))

    def inverse(self, probability: Array, v: Array) -> Array:
        """Return the u at which `conditional` equals `probability`."""
        # A binary search for the last knot whose CDF is below the probability. It relies on the
        # number of intervals between knots being a power of two.
        knot = np.zeros(np.broadcast_shapes(probability.shape, v.shape), int)
        step = len(KNOTS) // 2
        while step >= 1:
            knot += np.where(self._cdf_at_knot(v, knot + step) < probability, step, 0)
            step //= 2
        knot = knot.clip(max=len(KNOTS) - 2)
        below = self._cdf_at_knot(v, knot)
        fraction = (probability - below) / (self._cdf_at_knot(v, knot + 1) - below)
        return np.asarray(KNOTS[knot] + fraction * (KNOTS[knot + 1] - KNOTS[knot]))


@dataclass(frozen=True, kw_only=True)
class VanDenBerg:
    """The paper's sub-pixel distribution at one factor."""

    copula: Copula | EmpiricalCopula
    #: The fine gamma's scale over the coarse gamma's, which is the paper's r**H.
    scale_ratio: float
    #: The a of the dry fraction exp(a v).
    dry_decay: float
    #: The gamma shape for an image that is too dry to have its own.
    fallback_shape: float
    #: The gamma is fitted to all the wet pixels of an image.
    needs_whole_images: ClassVar[bool] = True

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

        `depth` holds whole images in mm. `sqrt_depth` and `threads` are unused, and are accepted
        so that both methods are called alike.
        """
        dry_pixel_value = 0.0 if inverse else 1.0
        out = np.full((*depth.shape, len(points)), dry_pixel_value, dtype)
        out[np.isnan(depth)] = np.nan
        evaluate_wet = self._quantiles if inverse else self._cdf
        batch_size = max(1, _BATCH_VALUES // len(points))
        for image, result in zip(depth, out, strict=True):
            rows, columns = np.nonzero(image > 0)
            wet_depths = image[rows, columns]
            if not len(wet_depths):
                continue
            shape = np.nan_to_num(gamma_shape(wet_depths), nan=self.fallback_shape)
            coarse_scale = wet_depths.mean() / shape
            fine_scale = coarse_scale * self.scale_ratio
            for start in range(0, len(wet_depths), batch_size):
                batch = slice(start, start + batch_size)
                v = special.gammainc(shape, wet_depths[batch, None] / coarse_scale).clip(1e-9)
                result[rows[batch], columns[batch]] = evaluate_wet(points, v, shape, fine_scale)
        return out

    def _cdf(self, depths: Array, v: Array, shape: float, fine_scale: float) -> Array:
        dry_fraction = np.exp(self.dry_decay * v)
        u = special.gammainc(shape, depths / fine_scale)
        return np.asarray(dry_fraction + (1 - dry_fraction) * self.copula.conditional(u, v))

    def _quantiles(self, probabilities: Array, v: Array, shape: float, fine_scale: float) -> Array:
        dry_fraction = np.exp(self.dry_decay * v)
        wet_probabilities = ((probabilities - dry_fraction) / (1 - dry_fraction)).clip(0)
        u = self.copula.inverse(wet_probabilities, v)
        depths = fine_scale * special.gammaincinv(shape, u.clip(0, 1 - 1e-12))
        return np.where(probabilities > dry_fraction, depths, 0)


def marginal_baseline(*, scale_ratio: float, fallback_shape: float) -> VanDenBerg:
    """Return the paper's baseline, in which every wet pixel gets its image's fine gamma."""
    independence = EmpiricalCopula(np.tile(KNOTS, (N_SLICES, 1)))
    return VanDenBerg(
        copula=independence,
        scale_ratio=scale_ratio,
        dry_decay=-np.inf,
        fallback_shape=fallback_shape,
    )
