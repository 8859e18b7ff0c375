"""Uniform picks and normal variates for a group of replicates, laid out as `[draw, lane]`."""

import math
from typing import Any

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import inline, stage
from fastboot.kernels.lanes import GROUP, Lanes, aligned, exact_mul_add, same_bits, spread, sqrt, wide_product
from fastboot.kernels.stream import fill_unbiased

BATCH = 192  # draws that share one value of the counter's block field; part of the stream's definition

_ONE = np.uint64(0x3FF << 52)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_FRACTION = np.uint64((1 << 52) - 1)
_TWO_TO_52 = np.uint64(0x433 << 52)
# Taylor coefficients, highest first. Each series is good to 1e-14 on its range.
_ATANH = np.array([1 / k for k in range(17, 0, -2)])
_SIN = np.array([(-1) ** (k // 2) / math.factorial(k) for k in range(19, 0, -2)])
_COS = np.array([(-1) ** (k // 2) / math.factorial(k) for k in range(18, -1, -2)])


def new_words() -> Array:
    return aligned(BATCH + 2, GROUP, dtype=np.uint64)


@stage
def draw_picks(key: np.uint64, first: int, purpose: int, bounded: Any, words: Array, picks: Array) -> None:
    """Fill `picks`, of `BATCH` rows at most, below a bound. `bounded` is the bound and its `packing`."""
    bound, pack = bounded
    n_words = (len(picks) + pack[0] - 1) // pack[0]
    fill_unbiased(key, first, purpose, n_words, pack, words)
    for index in range(n_words):
        for draw in range(index * pack[0], min((index + 1) * pack[0], len(picks))):
            for lane in range(GROUP):
                picks[uint64(draw), lane], words[index, lane] = wide_product(words[index, lane], uint64(bound))


@inline
def _series(coefficients: Array, square: Lanes) -> Lanes:
    value = spread(coefficients[0], GROUP)
    for k in range(1, len(coefficients)):
        value = exact_mul_add(value, square, coefficients[uint64(k)])
    return value


@inline
def _log(x: Lanes) -> Lanes:
    """Written out, because the system's is neither vector code nor the same on every machine."""
    bits = same_bits(x) + (_ONE - _ROOT_HALF)
    exponent = same_bits((bits >> uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023.0)
    mantissa = same_bits((bits & _FRACTION) + _ROOT_HALF)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return exact_mul_add(exponent, math.log(2.0), (ratio + ratio) * _series(_ATANH, ratio * ratio))


@inline
def normal_pair(words: Lanes) -> tuple[Lanes, Lanes]:
    """Two standard normals per word (Box and Muller 1958): 39 bits of radius, a sign, 24 bits of angle."""
    radial = same_bits((words >> uint64(25) << uint64(13)) | _ONE) - (1.0 - 2.0**-40)
    angle = (same_bits((words << uint64(40) >> uint64(12)) | _ONE) - (1.5 - 2.0**-25)) * math.pi
    radius = same_bits(same_bits(sqrt(_log(radial) * -2.0)) ^ (words >> uint64(24) << uint64(63)))
    square = angle * angle
    return radius * _series(_COS, square), radius * angle * _series(_SIN, square)
