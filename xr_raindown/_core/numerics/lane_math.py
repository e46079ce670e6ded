"""Exponentials and logarithms of SIMD vectors, which LLVM would compute one lane at a time."""

from xr_raindown._core.numerics.jit import inline
from xr_raindown._core.numerics.simd import (
    Lanes,
    floor,
    fma,
    from_bits,
    maximum,
    minimum,
    to_bits,
    to_float,
    to_integer,
)

#: The bits of 1 and of the square root of a half, as float32.
_ONE, _ROOT_HALF = 0x3F800000, 0x3F3504F3


@inline
def exp2(power: Lanes) -> Lanes:
    """Return 2**power to five digits, after clipping the power to +-30."""
    power = minimum(maximum(power, -30), 30)
    whole = floor(power)
    fraction = power - whole
    series = fma(fraction, fma(fraction, 0.0135114, 0.0519909), 0.2415072)
    series = fma(fraction, fma(fraction, series, 0.6929749), 1.0000052)
    return from_bits((to_integer(whole) + 127) << 23) * series


@inline
def log2(value: Lanes) -> Lanes:
    """Return log2 of positive values to five digits, also where it is near 0."""
    bits = to_bits(value) + (_ONE - _ROOT_HALF)
    mantissa = from_bits((bits & 0x7FFFFF) + _ROOT_HALF)
    # The series of the inverse hyperbolic tangent.
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = fma(square, fma(square, 0.5770780, 0.9617967), 2.8853901)
    return fma(ratio, series, to_float(bits >> 23) - 127)
