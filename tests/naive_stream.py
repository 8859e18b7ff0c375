"""The random stream as docs/architecture.md defines it, one draw at a time in Python integers."""

import bisect
import functools
import math

import mpmath
import numpy as np

ROWS, BYTES, REFINEMENTS, SIGNS, PICKS, NORMALS, Y_DIGITS, U_DIGITS, INNER = range(9)


def key_of(seed, *branch):
    return int(np.random.SeedSequence(seed, spawn_key=branch).generate_state(1, np.uint64)[0])


def philox(counter, key):
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        (high0, low0), (high1, low1) = divmod(0xD2511F53 * a, 2**32), divmod(0xCD9E8D57 * c, 2**32)
        a, b, c, d = high1 ^ b ^ k0, low1, high0 ^ d ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d


@functools.lru_cache(maxsize=1 << 16)
def word(key, owner, purpose, block, index, attempt=0, run=2):
    """`run` positions give their first words, then their second."""
    position = index // (2 * run) * run + index % run
    counter = position, purpose + 16 * block + 2**24 * attempt, owner % 2**32, owner >> 32
    a, b, c, d = philox(counter, (key % 2**32, key >> 32))
    return c + (d << 32) if index // run % 2 else a + (b << 32)


def per_word(bound):
    return max(count for count in range(1, 57) if bound**count <= 2**56)


def draws_of_word(key, replicate, purpose, block, index, bound):
    count, attempt = per_word(bound), 0
    span = bound**count
    while (state := word(key, replicate, purpose, block, index, attempt)) * span % 2**64 < 2**64 % span:
        attempt += 1
    joint = state * span >> 64
    return [joint // bound**power % bound for power in reversed(range(count))]


def picks(key, replicate, purpose, bound, n_draws):
    drawn = []
    for draw in range(n_draws):
        block, at = divmod(draw, 192)
        turn, at = divmod(at, 4 * per_word(bound))
        drawn.append(draws_of_word(key, replicate, purpose, block, 4 * turn + at % 4, bound)[at // 4])
    return np.array(drawn)


@functools.cache
def poisson_counts(key, group, n):
    """(rows, 8)"""
    with mpmath.workdps(60):
        mean = mpmath.mpf(n - math.isqrt(9 * n)) / n
        steps = [int(mpmath.gammainc(k + 1, mean, regularized=True) * 2**64) for k in range(31)]
    step_bytes, counts = {step >> 56 for step in steps}, np.zeros((n, 8), int)
    for row in range(n):
        block, at = divmod(row, 1024)
        if at == 0:
            n_refined = 0
        for lane in range(8):
            byte = word(key, group, BYTES, block, at, run=16) >> 8 * lane & 255
            variate = byte << 56
            if byte in step_bytes:
                variate += word(key, group, REFINEMENTS, block, n_refined, run=16) >> 8
                n_refined += 1
            counts[row, lane] = bisect.bisect_right(steps, variate)
    return counts


def counts(key, replicate, n):
    if n < 128:
        return np.bincount(picks(key, replicate, ROWS, n, n), minlength=n)
    found = poisson_counts(key, replicate // 8, n)[:, replicate % 8].copy()
    found *= found.sum() <= n
    for draw in range(n - found.sum()):
        index, at = divmod(draw, per_word(n))
        found[draws_of_word(key, replicate, ROWS, *divmod(index, 256), n)[at]] += 1
    return found


def signs(key, replicate, n):
    words = [word(key, replicate // 8, SIGNS, row // 1024, row % 1024 // 8, run=16) for row in range(n)]
    return np.array([2 * (bits >> 8 * (replicate % 8) + row % 8 & 1) - 1 for row, bits in enumerate(words)])


def normals(key, replicate, n):
    values = []
    for point in range(n):
        block, at = divmod(point, 192)
        bits = word(key, replicate, NORMALS, block, at // 8 * 4 + at % 4)
        radius = math.sqrt(-2 * math.log(((bits >> 25) + 0.5) / 2**39)) * (-1) ** (bits >> 24 & 1)
        angle = math.pi * ((bits % 2**24 + 0.5) / 2**24 - 0.5)
        values.append(radius * (math.sin(angle) if at // 4 % 2 else math.cos(angle)))
    return np.array(values)


def ranking_set(key, number, y, u, size, resolution, extra_digits):
    """The rows of a synthetic set, and its targets."""
    rows, step, n_fine = picks(key, number, PICKS, len(y), size), (resolution or 0) / 10**extra_digits, 10**extra_digits
    targets, spreads = y[rows], np.zeros(size) if u is None else u[rows]
    if extra_digits:
        targets = targets + (picks(key, number, Y_DIGITS, n_fine, size) - n_fine // 2) * step
        spreads = spreads + (picks(key, number, U_DIGITS, n_fine, size) - n_fine // 2) * step
    noise = normals(key, number, size) * spreads * (u is not None)
    return rows, targets + (np.rint(noise / step) * step if step else noise)
