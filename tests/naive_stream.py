"""This module defines the random stream of docs/architecture.md, one draw at a time in Python integers."""

import bisect
import functools
import itertools
import math

import mpmath
import numpy as np

ROWS, BYTES, REFINEMENTS, SIGNS, PICKS, NORMALS, Y_DIGITS, U_DIGITS, INNER, STRATA, BLOCKS = range(11)
Y_NOISE, X_NOISE = 12, 13


def key_of(seed, *branch):
    return int(np.random.SeedSequence(seed, spawn_key=branch).generate_state(1, np.uint64)[0])


def times(a, b):
    """The product of two bytes in the field of AES."""
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = (a << 1) ^ (0x11B if a & 0x80 else 0)
    return product


def substitute(byte):
    inverse = next((other for other in range(256) if times(byte, other) == 1), 0)
    return 0x63 ^ sum(sum(inverse >> (bit - back) % 8 & 1 for back in range(5)) % 2 << bit for bit in range(8))


S_BOX = [substitute(byte) for byte in range(256)]
TWICE, THRICE = ([times(byte, factor) for byte in range(256)] for factor in (2, 3))


@functools.lru_cache(maxsize=1 << 16)
def ars(low, high, key):
    """ARS-7 of a counter's two words."""
    state = low + (high << 64) ^ key
    for number in range(1, 8):
        block = state.to_bytes(16, "little")
        columns = [[S_BOX[block[(column + row) % 4 * 4 + row]] for row in range(4)] for column in range(4)]
        if number < 7:
            columns = [[TWICE[c[r]] ^ THRICE[c[r - 3]] ^ c[r - 2] ^ c[r - 1] for r in range(4)] for c in columns]
        round_key = (key + number * 0x9E3779B97F4A7C15) % 2**64 + (number * 0xBB67AE8584CAA73B % 2**64 << 64)
        state = int.from_bytes(bytes(byte for column in columns for byte in column), "little") ^ round_key
    return state % 2**64, state >> 64


def unit(key, replicate, purpose, index, bits=64, attempt=0):
    """Number `index` of the sequence of a replicate's tile, when that is cut into so many bits."""
    position, start = divmod(index * bits, 128)
    low, high = ars(position, replicate // 64 + (purpose << 48) + (attempt << 52), key)
    return (low + (high << 64) >> start) % 2**bits


def group_unit(key, replicate, purpose, index, bits=64, attempt=0):
    """Likewise, in the group's own part of that sequence."""
    return unit(key, replicate, purpose, replicate // 8 % 8 * 2**46 // bits + index, bits, attempt)


def pick(source, key, replicate, purpose, index, bound, bits=32):
    for attempt in itertools.count():
        drawn, rest = divmod(source(key, replicate, purpose, index, bits, attempt) * bound, 2**bits)
        if rest >= 2**bits % bound:
            return drawn


def cells(replicate, size):
    return [(replicate // 8 % 8 * size + point) * 8 + replicate % 8 for point in range(size)]


def picks(key, replicate, purpose, bound, size):
    return np.array([pick(unit, key, replicate, purpose, cell, bound) for cell in cells(replicate, size)])


@functools.cache
def poisson_tables(n):
    """The count that each byte stands for, as far as they do, and the steps between counts in a refinement."""
    with mpmath.workdps(60):
        mean = mpmath.mpf(n - math.isqrt(9 * n)) / n
        shares = [256 * mpmath.exp(-mean) * mean**k / math.factorial(k) for k in range(31)]
        owners = [k for k in range(5) for _ in range(int(shares[k]))]
        rest = itertools.accumulate(share - owners.count(k) for k, share in enumerate(shares))
        return owners, [int(mpmath.ceil(share * 2**64 / (256 - len(owners)))) for share in rest]


@functools.cache
def poisson_counts(key, group, n):
    """(rows, 8)"""
    (owners, steps), found = poisson_tables(n), []
    for cell in range(8 * n):
        if cell % 8192 == 0:
            refinement = cell
        if (byte := group_unit(key, 8 * group, BYTES, cell, 8)) < len(owners):
            found.append(owners[byte])
        else:
            found.append(bisect.bisect_right(steps, group_unit(key, 8 * group, REFINEMENTS, refinement)))
            refinement += 1
    return np.reshape(found, (n, 8))


def few_rows(key, replicate, n):
    return [pick(unit, key, replicate, ROWS, 64 * draw + replicate % 64, n, 16) for draw in range(n)]


def counts(key, replicate, n):
    if n < 128:
        return np.bincount(few_rows(key, replicate, n), minlength=n)
    group, lane = poisson_counts(key, replicate // 8, n), replicate % 8
    group = group * (group.sum(axis=0) <= n)
    found, lacking = group[:, lane], (n - group.sum(axis=0)).tolist()
    for index in range(sum(lacking[:lane]), sum(lacking[: lane + 1])):
        found[pick(group_unit, key, replicate, ROWS, index, n)] += 1
    return found


def stratum_key(key, sample, stratum, is_inner=False):
    """`sample` counts independent samples."""
    return unit(key, 64 * (2 * sample + is_inner), STRATA, stratum) if sample or stratum or is_inner else key


def blocks(key, replicate, n, mean_length):
    """The rows of a stationary resample, in order."""
    origin, chance, rows, n_blocks = replicate % 64 * 2**42, max(1, round(2**32 / mean_length)), [], 0
    for place in range(n):
        if not place or unit(key, replicate, BLOCKS, origin + place, 32) < chance:
            rows.append(pick(unit, key, replicate, BLOCKS, origin + 2**41 + n_blocks, n))
            n_blocks += 1
        else:
            rows.append((rows[-1] + 1) % n)
    return np.array(rows)


def resample(key, replicate, strata, sample=0, block=None, is_inner=False):
    """What is drawn from each stratum, which is a list of rows or groups in order of first appearance.

    Inner resample j of outer resample b is number 1024·b + j, and its strata are those that b drew.
    """
    drawn = []
    for number, units in enumerate(strata):
        own, n = stratum_key(key, sample, number, is_inner), len(units)
        places = blocks(own, replicate, n, block) if block else np.repeat(range(n), counts(own, replicate, n))
        drawn.append([units[place] for place in places])
    return drawn


def signs(key, replicate, n):
    bits = [unit(key, replicate, SIGNS, row // 8 * 512 + replicate % 64 * 8 + row % 8, 1) for row in range(n)]
    return 2 * np.array(bits) - 1


def normals(key, replicate, size, purpose=NORMALS):
    values = []
    for cell in cells(replicate, size):
        word = unit(key, replicate, purpose, cell // 2)
        radius = math.sqrt(-2 * math.log(((word >> 25) + 0.5) / 2**39))
        angle = math.pi / 2 * (word % 2**23 + 0.5) / 2**23
        values.append((-1) ** (word >> 23 + cell % 2 & 1) * radius * (math.sin if cell % 2 else math.cos)(angle))
    return np.array(values)


def inner_key(key, number):
    return unit(key, number, INNER, number % 64)


def ranking_set(key, number, y, u, size, resolution, extra_digits):
    """The rows of a synthetic set, and its targets."""
    rows, step, n_fine = picks(key, number, PICKS, len(y), size), (resolution or 0) / 10**extra_digits, 10**extra_digits
    targets, spreads = y[rows], np.zeros(size) if u is None else u[rows]
    if extra_digits:
        targets = targets + (picks(key, number, Y_DIGITS, n_fine, size) - n_fine // 2) * step
        spreads = spreads + (picks(key, number, U_DIGITS, n_fine, size) - n_fine // 2) * step
    noise = normals(key, number, size) * spreads * (u is not None)
    return rows, targets + (np.rint(noise / step) * step if step else noise)
