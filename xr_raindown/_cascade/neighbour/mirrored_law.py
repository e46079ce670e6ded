"""Quicker kernels for a law that is its own mirror image, as the built-in model is.

Half of such a law's weights repeat the others or are zero. These kernels give the same sums as
`halving._expected_details` and `noise.correlated_noise`, from the other half.
"""

from typing import Any

from xr_raindown._cascade.neighbour.noise import Details
from xr_raindown._cascade.neighbour.parameters import NOISE_OFFSETS, OFFSETS, PAIRS, constants
from xr_raindown._core.numerics.jit import inline
from xr_raindown._core.numerics.simd import Lanes, fma, load, zeros
from xr_raindown._core.types import Array

_N_PAIRS, _N_NOISE_PAIRS = len(OFFSETS), len(NOISE_OFFSETS)
_EAST, _NORTH, _DIAGONAL = constants(range(3))
_CONSTANT, _STRETCH, _SHEAR = constants(range(3))
#: The pairs of `NOISE_OFFSETS`: the centre, east and west, north and south, and the corners.
_CENTRE, _ALONG_X, _ALONG_Y, _CORNER = constants([0, 1, 3, 4])
#: One detail's three sums, which the constant, the stretch and the shear then multiply.
_Sums = tuple[Lanes, Lanes, Lanes]


@inline
def _weight(weights: Array, detail: int, term: int, pair: int) -> Any:
    return weights[(3 * detail + term) * _N_PAIRS + pair]


@inline
def _add_along(sums: _Sums, weights: Array, detail: int, pair: int, value: Lanes) -> _Sums:
    """Add a difference that has the detail's own symmetry."""
    constant = fma(value, _weight(weights, detail, _CONSTANT, pair), sums[0])
    return constant, fma(value, _weight(weights, detail, _STRETCH, pair), sums[1]), sums[2]


@inline
def _add_across(sums: _Sums, weights: Array, detail: int, pair: int, value: Lanes) -> _Sums:
    """Add a difference that has the detail's symmetry only once the shear multiplies it."""
    return sums[0], sums[1], fma(value, _weight(weights, detail, _SHEAR, pair), sums[2])


@inline
def _add_neighbours(
    totals: tuple[_Sums, _Sums, _Sums], pair: int, context: tuple[Any, ...]
) -> tuple[_Sums, _Sums, _Sums]:
    """Add a pair of opposite neighbours and, unless they lie on an axis, their mirror images."""
    root, row, j, weights, twice_parent = context
    east, north, diagonal = totals
    dy, dx = OFFSETS[pair, 0], OFFSETS[pair, 1]
    ahead, behind = load(root, row + dy, j + 2 + dx), load(root, row - dy, j + 2 - dx)
    odd_in_x = odd_in_y = ahead - behind
    even = ahead + behind
    if dy and dx:
        ahead, behind = load(root, row + dy, j + 2 - dx), load(root, row - dy, j + 2 + dx)
        odd_in_x, odd_in_y = odd_in_x - (ahead - behind), odd_in_y + (ahead - behind)
        diagonal = _add_along(diagonal, weights, _DIAGONAL, pair, even - (ahead + behind))
        even = fma(twice_parent, -2, even + (ahead + behind))
    else:
        even = even - twice_parent
    if dx:
        east = _add_along(east, weights, _EAST, pair, odd_in_x)
        north = _add_across(north, weights, _NORTH, pair, odd_in_x)
    if dy:
        north = _add_along(north, weights, _NORTH, pair, odd_in_y)
        east = _add_across(east, weights, _EAST, pair, odd_in_y)
    return east, north, _add_across(diagonal, weights, _DIAGONAL, pair, even)


@inline
def mirrored_details(
    root: Array, row: int, j: int, weights: Array, anisotropy: tuple[Lanes, Lanes]
) -> Details:
    """Predict the details of ``root[row, j + 2]`` from its 5 x 5 neighbourhood."""
    context = (root, row, j, weights, 2 * load(root, row, j + 2))
    nothing = (zeros(), zeros(), zeros())
    # These are the pairs of `OFFSETS` with no negative step, written out to be constants.
    totals = _add_neighbours((nothing, nothing, nothing), PAIRS[0], context)
    totals = _add_neighbours(totals, PAIRS[1], context)
    totals = _add_neighbours(totals, PAIRS[4], context)
    totals = _add_neighbours(totals, PAIRS[5], context)
    totals = _add_neighbours(totals, PAIRS[6], context)
    totals = _add_neighbours(totals, PAIRS[9], context)
    totals = _add_neighbours(totals, PAIRS[10], context)
    east, north, diagonal = _add_neighbours(totals, PAIRS[11], context)
    stretch, shear = anisotropy
    return (
        fma(shear, east[2], fma(stretch, east[1], east[0])),
        fma(shear, north[2], fma(stretch, north[1], north[0])),
        fma(shear, diagonal[2], fma(stretch, diagonal[1], diagonal[0])),
    )


@inline
def _filter(noise_filter: Array, detail: int, noise: int, pair: int) -> Any:
    return noise_filter[(3 * detail + noise) * _N_NOISE_PAIRS + pair]


@inline
def _one_noise(white: Array, row: int, j: int, noise: int, noise_filter: Array) -> Details:
    """Return what one of the three white noises adds to each detail."""
    south, middle, north = (
        4 * noise + ((row - 1) & 3),
        4 * noise + (row & 3),
        4 * noise + ((row + 1) & 3),
    )
    w, e = load(white, middle, j), load(white, middle, j + 2)
    s, n = load(white, south, j + 1), load(white, north, j + 1)
    sw, se = load(white, south, j), load(white, south, j + 2)
    nw, ne = load(white, north, j), load(white, north, j + 2)
    # The filter counts its centre twice.
    own = load(white, middle, j + 1) * (2 * _filter(noise_filter, noise, noise, _CENTRE))
    own = fma(e + w, _filter(noise_filter, noise, noise, _ALONG_X), own)
    own = fma(n + s, _filter(noise_filter, noise, noise, _ALONG_Y), own)
    own = fma((ne + sw) + (nw + se), _filter(noise_filter, noise, noise, _CORNER), own)
    odd_in_x, odd_in_y = (ne - sw) - (nw - se), (ne - sw) + (nw - se)
    odd_in_both = (ne + sw) - (nw + se)
    if noise == _EAST:
        to_diagonal = (n - s) * _filter(noise_filter, _DIAGONAL, noise, _ALONG_Y)
        to_diagonal = fma(odd_in_y, _filter(noise_filter, _DIAGONAL, noise, _CORNER), to_diagonal)
        return own, odd_in_both * _filter(noise_filter, _NORTH, noise, _CORNER), to_diagonal
    if noise == _NORTH:
        to_diagonal = (e - w) * _filter(noise_filter, _DIAGONAL, noise, _ALONG_X)
        to_diagonal = fma(odd_in_x, _filter(noise_filter, _DIAGONAL, noise, _CORNER), to_diagonal)
        return odd_in_both * _filter(noise_filter, _EAST, noise, _CORNER), own, to_diagonal
    to_east = (n - s) * _filter(noise_filter, _EAST, noise, _ALONG_Y)
    to_north = (e - w) * _filter(noise_filter, _NORTH, noise, _ALONG_X)
    return (
        fma(odd_in_y, _filter(noise_filter, _EAST, noise, _CORNER), to_east),
        fma(odd_in_x, _filter(noise_filter, _NORTH, noise, _CORNER), to_north),
        own,
    )


@inline
def mirrored_noise(white: Array, row: int, j: int, noise_filter: Array) -> Details:
    """Filter the white noise across neighbouring parents."""
    east = _one_noise(white, row, j, _EAST, noise_filter)
    north = _one_noise(white, row, j, _NORTH, noise_filter)
    diagonal = _one_noise(white, row, j, _DIAGONAL, noise_filter)
    return (
        east[0] + north[0] + diagonal[0],
        east[1] + north[1] + diagonal[1],
        east[2] + north[2] + diagonal[2],
    )
