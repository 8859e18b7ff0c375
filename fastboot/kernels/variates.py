"""Uniform picks and normal variates for groups of replicates, laid out as `[group, draw, lane]`."""

import math

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import inline, stage
from fastboot.kernels.lanes import TWO_TO_52, Lanes, exact_mul_add, load, part, same_bits, spread, sqrt, store
from fastboot.kernels.stream import Packing, fill_unbiased
from fastboot.kernels.tiles import GROUP, aligned

BATCH = 192  # draws that share one value of the counter's block field; part of the stream's definition

FOUR_GROUPS = 4 * GROUP
_LOW, _BITS = np.uint64(0xFFFFFFFF), np.uint64(32)
_ONE = np.uint64(0x3FF << 52)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_FRACTION = np.uint64((1 << 52) - 1)
# Taylor coefficients, highest first. Each series is good to 1e-14 on its range.
_ATANH = np.array([1 / k for k in range(17, 0, -2)])
_SIN = np.array([(-1) ** (k // 2) / math.factorial(k) for k in range(19, 0, -2)])
_COS = np.array([(-1) ** (k // 2) / math.factorial(k) for k in range(18, -1, -2)])


def new_words(n_groups: int, n_words: int = BATCH) -> Array:
    return aligned(n_groups, n_words, GROUP, dtype=np.uint64)


def new_picks(n_groups: int, n_draws: int = BATCH) -> Array:
    return aligned(n_groups, n_draws, GROUP, dtype=np.uint32)


@stage
def draw_picks(
    key: np.uint64, first: int, purpose: int, pack: Packing, words: Array, picks: Array, span: tuple[int, int]
) -> None:
    """Draws below `pack.bound`. `span` is where in `picks` they start, and their number: `BATCH` at most.

    Four words take turns, so the number is rounded up to four.
    """
    (start, n_draws), bound, n_words = span, pack.bound & _LOW, 4
    while n_words * pack.per_word < n_draws:
        n_words += 4
    fill_unbiased(key, first, purpose, n_words, pack, words)
    for group in range(len(words)):
        for index in range(0, n_words, 4):
            # The 128-bit product from halves, which vector code can multiply.
            low = load(words, (group, index, 0), FOUR_GROUPS)
            high, draw = low >> _BITS, start + index * pack.per_word
            stop = min(draw + 4 * pack.per_word, start + n_draws)
            while draw < stop:
                low = (low & _LOW) * bound
                high = (high & _LOW) * bound + (low >> _BITS)
                drawn = high >> _BITS
                store(picks, (group, draw, 0), part(drawn, 0))
                store(picks, (group, draw + 1, 0), part(drawn, 1))
                store(picks, (group, draw + 2, 0), part(drawn, 2))
                store(picks, (group, draw + 3, 0), part(drawn, 3))
                draw += 4


@inline
def _series(coefficients: Array, square: Lanes) -> Lanes:
    value = spread(coefficients[0], FOUR_GROUPS)
    for k in range(1, len(coefficients)):
        value = exact_mul_add(value, square, coefficients[uint64(k)])
    return value


@inline
def _log(x: Lanes) -> Lanes:
    """Written out, because the system's is neither vector code nor the same on every machine."""
    bits = same_bits(x) + (_ONE - _ROOT_HALF)
    exponent = same_bits((bits >> uint64(52)) | TWO_TO_52) - (2.0**52 + 1023.0)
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
