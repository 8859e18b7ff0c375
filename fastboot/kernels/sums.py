"""Weighted sums of column products, for a tile of replicates: a matrix product that is never stored."""

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import inline, stage
from fastboot.kernels.lanes import GROUP, load, mul_add, store

PANEL = 6  # sums per pass; twelve AVX2 registers
CHUNK = 200  # rows per pass; not a power of two, which would crowd a few cache sets


def gram_pairs(n_params: int) -> Array:
    """Which columns to multiply for the normal equations: the lower triangle by rows, then column · target."""
    pairs = [(a, b) for a in range(n_params + 1) for b in range(min(a + 1, n_params))]
    return np.array(pairs, np.int64)


def new_products() -> Array:
    return np.empty(PANEL * CHUNK)


@inline
def _add_panel(weights: Array, rows: range, products: Array, sums: Array, at: tuple[int, int], width: int) -> None:
    k, first_lane = at
    for group in range(len(weights)):
        lane = first_lane + group * GROUP
        # `width` is a constant once inlined, so the sums beyond it cost nothing.
        s0 = s1 = s2 = s3 = s4 = s5 = load(sums, (k, lane), GROUP)
        s1 = load(sums, (k + 1, lane), GROUP) if width > 1 else s1
        s2 = load(sums, (k + 2, lane), GROUP) if width > 2 else s2
        s3 = load(sums, (k + 3, lane), GROUP) if width > 3 else s3
        s4 = load(sums, (k + 4, lane), GROUP) if width > 4 else s4
        s5 = load(sums, (k + 5, lane), GROUP) if width > 5 else s5
        for i in range(rows.stop - rows.start):
            weight = load(weights, (group, rows.start + i, 0), GROUP)
            s0 = mul_add(weight, products[uint64(i)], s0)
            s1 = mul_add(weight, products[uint64(i + CHUNK)], s1)
            s2 = mul_add(weight, products[uint64(i + 2 * CHUNK)], s2)
            s3 = mul_add(weight, products[uint64(i + 3 * CHUNK)], s3)
            s4 = mul_add(weight, products[uint64(i + 4 * CHUNK)], s4)
            s5 = mul_add(weight, products[uint64(i + 5 * CHUNK)], s5)
        store(sums, (k, lane), s0)
        if width > 1:
            store(sums, (k + 1, lane), s1)
        if width > 2:
            store(sums, (k + 2, lane), s2)
        if width > 3:
            store(sums, (k + 3, lane), s3)
        if width > 4:
            store(sums, (k + 4, lane), s4)
        if width > 5:
            store(sums, (k + 5, lane), s5)


@stage
def add_sums(weights: Array, columns: Array, pairs: Array, products: Array, sums: Array, first_lane: int) -> None:
    """`sums[k, lane] += Σ weights[lane's group, row, lane] · columns[a, row] · columns[b, row]` for pair k."""
    n = weights.shape[1]
    for start in range(0, n, CHUNK):
        rows = range(start, min(start + CHUNK, n))
        length = rows.stop - start
        whole = length - length % GROUP
        for k in range(0, len(pairs), PANEL):
            width = min(PANEL, len(pairs) - k)
            for slot in range(width):
                a, b = pairs[k + slot, 0], pairs[k + slot, 1]
                for i in range(0, whole, GROUP):
                    product = load(columns, (a, start + i), GROUP) * load(columns, (b, start + i), GROUP)
                    store(products, (slot * CHUNK + i,), product)
                i = whole
                while i < length:
                    products[slot * CHUNK + i] = columns[a, start + i] * columns[b, start + i]
                    i += 1
            if width == 6:
                _add_panel(weights, rows, products, sums, (k, first_lane), np.int64(6))
            elif width == 5:
                _add_panel(weights, rows, products, sums, (k, first_lane), np.int64(5))
            elif width == 4:
                _add_panel(weights, rows, products, sums, (k, first_lane), np.int64(4))
            elif width == 3:
                _add_panel(weights, rows, products, sums, (k, first_lane), np.int64(3))
            elif width == 2:
                _add_panel(weights, rows, products, sums, (k, first_lane), np.int64(2))
            else:
                _add_panel(weights, rows, products, sums, (k, first_lane), np.int64(1))
