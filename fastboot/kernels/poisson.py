"""Independent Poisson counts for a group of replicates, 64 at a time from one random byte each.

Given their total, such counts are multinomial, so `counts` has only a few draws left to make. A byte is
the start of a uniform variate; it decides the count unless a step of the distribution falls inside it,
and then 56 more bits do.
"""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from fastboot._types import Array
from fastboot.kernels.jit import inline, pasted, stage
from fastboot.kernels.lanes import Lanes, bits_equal, first_bit, if_less, load, n_bits, store
from fastboot.kernels.stream import BYTES, REFINEMENTS, ROW_BLOCK_STEP, fill_shared_words
from fastboot.kernels.tiles import GROUP, aligned

BLOCK = 1024  # rows at a time; part of the stream's definition
_CELLS = 64
_EVEN_BYTES = np.uint64(0x00FF00FF00FF00FF)


class Poisson(NamedTuple):
    steps: Array  # 2⁶⁴ times the distribution function, rounded down
    step_bytes: Array  # their top bytes
    undecided: Array
    words: Array


@functools.lru_cache(maxsize=64)
def _steps(n: int) -> tuple[int, ...]:
    """For a mean that leaves the total three standard deviations short of n. Exact, so the same everywhere."""
    mean = Fraction(n - math.isqrt(9 * n), n)
    terms = [mean**k / math.factorial(k) for k in range(32)]
    whole, partial = sum(terms), np.cumsum(np.array(terms[:-1], object))
    return tuple(math.floor(part / whole * 2**64) for part in partial)


def new_poisson(n: int) -> Poisson:
    """For no rows, an empty one."""
    steps, room = np.array(_steps(n) if n else (), np.uint64), GROUP * min(n, BLOCK) + 2 * _CELLS
    scratch = np.empty(room, np.uint64), aligned(room, dtype=np.uint64)
    return Poisson(steps, (steps >> np.uint64(56)).astype(np.uint8), *scratch)


@inline
def _least(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, a, b)


@inline
def _list_one(undecided: Array, slot: np.uint64, at: int, bits: np.uint64) -> np.uint64:
    undecided[slot] = uint64(at) + first_bit(bits)
    return bits & (bits - uint64(1))


@stage
def _decide(cells: Array, n_cells: int, poisson: Poisson) -> int:
    """Turn bytes into counts, list the cells that need more bits, and return their number."""
    edges, undecided, n_listed = poisson.step_bytes, poisson.undecided, uint64(0)
    a, b, c, d = edges[0], edges[1], edges[2], edges[3]  # the other steps are inside the last byte
    for at in range(0, n_cells, _CELLS):
        byte = load(cells, (at,), _CELLS)
        count = if_less(b, byte, if_less(d, byte, 4, if_less(c, byte, 3, 2)), if_less(a, byte, 1, 0))
        store(cells, (at,), count)
        gap = _least(_least(byte ^ a, byte ^ b), _least(_least(byte ^ c, byte ^ d), byte ^ 255))
        bits = bits_equal(gap, 0)
        slot, n_listed = n_listed, n_listed + n_bits(bits)
        while True:  # four at a time, since a branch for each would be mispredicted
            bits = _list_one(undecided, slot, at, bits)
            bits = _list_one(undecided, slot + uint64(1), at, bits)
            bits = _list_one(undecided, slot + uint64(2), at, bits)
            bits = _list_one(undecided, slot + uint64(3), at, bits)
            if not bits:
                break
            slot += uint64(4)
    while n_listed and undecided[n_listed - uint64(1)] >= uint64(n_cells):
        n_listed -= uint64(1)
    return int64(n_listed)


@stage
def _refine(cells: Array, n_listed: int, poisson: Poisson) -> None:
    steps, last = poisson.steps, uint64(len(poisson.steps) - 1)
    for i in range(n_listed):
        cell = poisson.undecided[uint64(i)]
        count = uint64(cells[cell])
        variate = (steps[count] >> uint64(56) << uint64(56)) | (poisson.words[uint64(i)] >> uint64(8))
        count += uint64(variate >= steps[count])
        while variate >= steps[count] and count < last:
            count += uint64(1)
        cells[cell] = count


@stage
def _subtract_totals(rows: Array, left: Array) -> None:
    even = odd = uint64(0)
    for row in range(len(rows)):  # sixteen bits hold a block's total
        even, odd = even + (rows[row] & _EVEN_BYTES), odd + ((rows[row] >> uint64(8)) & _EVEN_BYTES)
    for lane in range(GROUP):
        left[lane] -= np.int64(((odd if lane & 1 else even) >> uint64(16 * (lane >> 1))) & uint64(0xFFFF))


@pasted
def draw_poisson(key: np.uint64, group: int, n: int, out: tuple[Array, Array], poisson: Poisson, left: Array) -> None:
    """Fill n rows of `out`, one buffer as bytes and as words, and take each lane's total off `left`.

    Up to 31 more rows are overwritten.
    """
    cells, rows = out
    for block, start in enumerate(range(0, n, BLOCK)):
        length, field = min(BLOCK, n - start), block * ROW_BLOCK_STEP
        fill_shared_words(key, group, BYTES + field, length, rows[start:])
        n_listed = _decide(cells[start * GROUP :], length * GROUP, poisson)
        fill_shared_words(key, group, REFINEMENTS + field, n_listed, poisson.words)
        _refine(cells[start * GROUP :], n_listed, poisson)
        _subtract_totals(rows[start : start + length], left)
