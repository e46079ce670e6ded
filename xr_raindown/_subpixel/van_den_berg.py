"""The method of van den Berg et al. (2011), on bare arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from xr_raindown._core.numerics.block_means import block_means
from xr_raindown._core.types import Array
from xr_raindown._subpixel.copula_families import Copula, fit_family
from xr_raindown._subpixel.options import EMPIRICAL, Options
from xr_raindown._subpixel.training_examples import sub_pixels

#: The empirical copula is cut into slices of this many steps in v, and tabulated at these u.
N_SLICES, KNOTS = 40, (1 - np.cos(np.linspace(0, np.pi, 129))) / 2
#: Wet pixels that an image needs for a gamma shape of its own.
_MIN_WET = 10
_PAIRS = 400_000


def gamma_shape(wet: Array) -> float:
    """Return the maximum likelihood shape, or NaN for too few or nearly equal depths."""
    gap = np.log(wet.mean()) - np.log(wet).mean() if len(wet) >= _MIN_WET else 0
    if not gap > 1e-4:
        return np.nan
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(5):
        shape -= (np.log(shape) - special.digamma(shape) - gap) / (
            1 / shape - special.polygamma(1, shape)
        )
    return float(shape)


def _chances(values: Array, among: Array, rng: np.random.Generator) -> Array:
    """Return ranks from 0 to 1 in sorted `among`, with ties broken at random."""
    low, high = np.searchsorted(among, values), np.searchsorted(among, values, side="right")
    return np.asarray((low + (high - low) * rng.random(values.shape)) / len(among))


@dataclass(frozen=True)
class _Observed:
    """What the images show at one factor."""

    u: Array
    v: Array
    #: Each wet pixel's chance in its image's gamma, and its dry fraction.
    chances: Array
    dry: Array
    #: For each image, the log of the fine over the coarse wet mean, and the gamma's shape.
    growth: Array
    shapes: Array


def _observe(images: Sequence[Array], factor: int, rng: np.random.Generator) -> _Observed:
    parts = []
    for image in images:
        coarse = block_means(image[None], factor)
        places = np.argwhere(coarse > 0)
        wet, fine = coarse[tuple(places.T)].astype(float), sub_pixels(image[None], factor, places)
        shape = gamma_shape(wet)
        if np.isnan(shape):
            continue
        pixel, within = np.nonzero(fine > 0)
        values = fine[pixel, within]
        some = rng.integers(len(values), size=min(len(values), _PAIRS // len(images)))
        u, v = (
            _chances(values[some], np.sort(values), rng),
            _chances(wet[pixel[some]], np.sort(wet), rng),
        )
        chances = special.gammainc(shape, wet * shape / wet.mean())
        growth = np.log(values.mean(dtype=float) / wet.mean())
        parts.append((u, v, chances, (fine == 0).mean(axis=1), [growth], [shape]))
    if not parts:
        raise ValueError(
            f"Too little rain to fit: no image has {_MIN_WET} complete, wet pixels of different "
            f"depths at factor {factor}. Use a smaller factor or a larger area, or "
            "method='conserving', which pools images."
        )
    return _Observed(*map(np.concatenate, zip(*parts, strict=True)))


def _slices(seen: _Observed) -> Array:
    """Return eq. 18 for each slice in v. An empty slice takes after its neighbours."""
    counts = np.histogram2d(seen.v, seen.u, [np.linspace(0, 1, N_SLICES + 1), KNOTS])[0]
    filled = np.flatnonzero(counts.any(axis=1))
    counts = counts[filled[np.abs(filled - np.arange(N_SLICES)[:, None]).argmin(axis=1)]]
    # A trace of chance everywhere gives the distribution an inverse.
    totals = np.cumsum(counts / counts.sum(axis=1, keepdims=True) + 1e-6 * np.diff(KNOTS), axis=1)
    return np.pad(totals / totals[:, -1:], [(0, 0), (1, 0)])


def _dry_decay(seen: _Observed) -> float:
    best = optimize.minimize_scalar(
        lambda log: np.mean((np.exp(-np.exp(log) * seen.chances) - seen.dry) ** 2), bounds=(-4, 14)
    )
    return float(-np.exp(best.x))


def fit(stacks: Sequence[Array], factors: Sequence[int], options: Options) -> dict[str, Array]:
    """Return the model's arrays. The copula pools all images."""
    rng, images = (
        np.random.default_rng(options.seed),
        [image for stack in stacks for image in stack],
    )
    seen = [_observe(images, factor, rng) for factor in factors]
    log_ratios = -np.log(factors)
    slope = log_ratios @ [each.growth.mean() for each in seen] / (log_ratios @ log_ratios)
    given = options.dry_decay
    arrays = {
        "scaling_exponent": np.array(
            slope if options.scaling_exponent is None else options.scaling_exponent
        ),
        "dry_decay": np.array([_dry_decay(each) if given is None else given for each in seen]),
        "gamma_shape": np.array(np.median(seen[-1].shapes)),
    }
    if options.family == EMPIRICAL:
        return arrays | {"slices": np.array([_slices(each) for each in seen])}

    copulas: list[Copula] = []
    for each in reversed(seen):
        step, turn = 1 + len(each.u) // 30_000, copulas[0].rotation if copulas else options.rotation
        copulas.append(fit_family(options.family, each.u[::step], each.v[::step], turn))
    # Strength against ln ln(factor) is a line through the fitted factor's own value.
    apart = np.log(np.log(factors) / np.log(factors[-1]))
    gains = np.array([copula.strength - copulas[0].strength for copula in reversed(copulas)])
    law = [copulas[0].strength, apart @ gains / (apart @ apart) if apart.any() else 0.0]
    return arrays | {
        "theta": np.array([copula.theta for copula in reversed(copulas)]),
        "rotation": np.array(copulas[0].rotation, np.int32),
        "strength_law": np.array(law),
    }


@dataclass(frozen=True)
class Slices:
    """An empirical copula's conditional distributions, at the middles of the slices."""

    table: Array

    def _at(self, v: Array, knot: Array) -> Array:
        place = (v * N_SLICES - 0.5).clip(0, N_SLICES - 1.000001)
        below, above = self.table[place.astype(int), knot], self.table[place.astype(int) + 1, knot]
        return np.asarray(below + (above - below) * (place % 1))

    def conditional(self, u: Array, v: Array) -> Array:
        knot = np.searchsorted(KNOTS, u).clip(1, len(KNOTS) - 1)
        low, share = self._at(v, knot - 1), (u - KNOTS[knot - 1]) / (KNOTS[knot] - KNOTS[knot - 1])
        return np.asarray(low + share * (self._at(v, knot) - low))

    def inverse(self, chance: Array, v: Array) -> Array:
        knot, step = np.zeros(np.broadcast_shapes(chance.shape, v.shape), int), len(KNOTS) // 2
        while step > 1:
            step //= 2
            knot += 2 * step * (self._at(v, knot + 2 * step) < chance)
        knot += self._at(v, knot + 1) < chance
        knot = knot.clip(max=len(KNOTS) - 2)
        low = self._at(v, knot)
        share = (chance - low) / (self._at(v, knot + 1) - low)
        return np.asarray(KNOTS[knot] + share * (KNOTS[knot + 1] - KNOTS[knot]))


@dataclass(frozen=True)
class VanDenBerg:
    """The model at one factor."""

    copula: Copula | Slices
    #: The fine gamma's scale over the coarse one's: r**H.
    growth: float
    dry_decay: float
    #: The shape for an image too dry for its own.
    shape: float
    halo: int | None = None

    def __call__(
        self,
        root: Array,
        depth: Array,
        points: Array,
        inverse: bool,
        dtype: np.dtype[np.generic],
        threads: int,
    ) -> Array:
        """Return (frame, y, x, point) for whole images of `depth` in mm."""
        out = np.full((*depth.shape, len(points)), 0.0 if inverse else 1.0, dtype)
        out[np.isnan(depth)] = np.nan
        batch = max(1, 500_000 // len(points))
        for image, result in zip(depth, out, strict=True):
            rows, columns = np.nonzero(image > 0)
            wet = image[rows, columns]
            shape = np.nan_to_num(gamma_shape(wet), nan=self.shape)
            for start in range(0, len(wet), batch):
                some, scale = slice(start, start + batch), wet.mean() / shape
                v = special.gammainc(shape, wet[some, None] / scale).clip(1e-9)
                dry = np.exp(self.dry_decay * v)
                if inverse:
                    u = self.copula.inverse(((points - dry) / (1 - dry)).clip(0), v)
                    found = scale * self.growth * special.gammaincinv(shape, u.clip(0, 1 - 1e-12))
                    found = np.where(points > dry, found, 0)
                else:
                    u = special.gammainc(shape, points / (scale * self.growth))
                    found = dry + (1 - dry) * self.copula.conditional(u, v)
                result[rows[some], columns[some]] = found
        return out


def field_wide(growth: float, shape: float) -> VanDenBerg:
    """Return the paper's baseline: every wet pixel gets the image's fine gamma."""
    return VanDenBerg(Slices(np.tile(KNOTS, (N_SLICES, 1))), growth, -np.inf, shape)
