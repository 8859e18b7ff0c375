"""A seed gives the same resamples for ever, and they are multinomial and independent."""

import hashlib

import naive_stream
import numba
import numpy as np
import pytest
from scipy import stats

from fastboot.kernels.random import few_rows, stream
from fastboot.kernels.random.counts import export_counts, new_tile_counts
from fastboot.kernels.random.stream import key_from_seed
from fastboot.kernels.ranking.synthetic_sets import draw_sets, new_sets


def drawn(n, n_resamples, seed=1, start=0):
    out = np.empty((n_resamples, n), np.int64)
    export_counts(key_from_seed(seed), start, new_tile_counts(n), out)
    return out


@numba.njit
def pick_64(key, bound, out):
    stream.fill_picks(key, stream.counters_at(0, 0, 0), bound, 64, out)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0, 0), 0, (0xC45798F3DACF61FF, 0x101E27F3113C7EEB)),
        ((2**64 - 1, 2**64 - 1), 2**64 - 1, (0xD1121A9C5E39C131, 0x9372482DBA0A9803)),
        ((0x243F6A8885A308D3, 0x13198A2E03707344), 0xA4093822299F31D0, (0xFD4762C4843BCB5F, 0x35E4D26B2A4BC810)),
    ],
)
def test_ars_gives_the_values_recorded_from_random123(counter, key, expected):
    assert naive_stream.ars(*counter, key) == expected


@pytest.mark.parametrize("n", [2, 3, 7, 16, 39, 64, 100, 127, 128, 129, 1000, 1025, 2278, 3000])
@pytest.mark.parametrize("start", [0, 2**40 + 5])
def test_counts_follow_the_documented_stream(n, start):
    expected = [naive_stream.counts(naive_stream.key_of(1), start + b, n) for b in range(70 if n < 200 else 10)]
    np.testing.assert_array_equal(drawn(n, len(expected), start=start), expected)


@pytest.mark.slow
def test_rejected_picks_and_overshooting_totals_follow_it_too():
    key = naive_stream.key_of(1)
    first_tries = {b: [naive_stream.unit(key, b, 0, 64 * draw + b % 64, 16) for draw in range(99)] for b in range(128)}
    rejected = [b for b, units in first_tries.items() if any(unit * 99 % 2**16 < 2**16 % 99 for unit in units)]
    overshot = [b for b in range(8000) if naive_stream.poisson_counts(key, b // 8, 130)[:, b % 8].sum() > 130]
    for n, replicates in (99, rejected), (130, overshot):
        assert replicates
        for b in replicates:  # with its neighbours, whose draws follow on from its own
            expected = [naive_stream.counts(key, b + step, n) for step in range(8)]
            np.testing.assert_array_equal(drawn(n, 8, start=b), expected)


@pytest.mark.parametrize("bound", [1, 10**6, 2**31 + 1, 2**32 - 1])
def test_picks_follow_it_for_any_bound(bound):
    out, key = np.empty(64 + stream.SPARE, np.uint32), naive_stream.key_of(1)
    pick_64(np.uint64(key), np.uint32(bound), out)
    assert out[:64].tolist() == [naive_stream.pick(naive_stream.unit, key, 0, 0, i, bound) for i in range(64)]


@pytest.mark.slow
def test_the_noise_of_a_ranking_is_normal_and_independent():
    sets, tiles = new_sets(np.zeros(2), np.ones(2), 0.0, 0, 1001, 8), []
    draw = numba.njit(lambda key, first, sets: draw_sets(key, first, sets))
    for first in range(0, 64 * 30, 64):
        draw(key_from_seed(1), first, sets)
        tiles.append(sets.targets.copy())
    np.testing.assert_allclose(tiles[1][1, :, 5], naive_stream.normals(naive_stream.key_of(1), 77, 1001), atol=1e-12)
    noise = np.ravel(tiles)
    assert stats.kstest(noise, "norm").pvalue > 1e-3
    # Neighbours come from one word.
    quantiles = np.histogram2d(*stats.norm.cdf(noise).reshape(-1, 2).T, bins=20, range=[(0, 1)] * 2)[0]
    assert stats.chisquare(quantiles.ravel()).pvalue > 1e-3


def test_a_seed_keeps_its_resamples():
    digest = hashlib.sha256(b"".join(drawn(n, 2000).astype("<i8").tobytes() for n in (5, 39, 128, 5000)))
    assert digest.hexdigest()[:16] == "19dbbe9f555952f5"


def test_a_count_above_fifteen_does_not_spill_into_another_row():
    scratch = few_rows.new_pick_counter(39)
    picks = np.random.default_rng(0).integers(39, size=(39, 64))
    picks[:20, 3], picks[:, 9] = 4, 33
    scratch.picks[:39] = picks
    numba.njit(lambda scratch: few_rows.count_picks(scratch))(scratch)
    np.testing.assert_array_equal(scratch.counts[:39].T, [np.bincount(lane, minlength=39) for lane in picks.T])


@pytest.mark.slow
def test_whole_resamples_of_four_rows_are_multinomial():
    patterns, seen = np.unique(drawn(4, 400_000), axis=0, return_counts=True)
    assert len(patterns) == 35
    assert stats.chisquare(seen, 400_000 * stats.multinomial.pmf(patterns, 4, [0.25] * 4)).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("n", [10, 39, 127, 128, 1000, 100_000])
def test_counts_are_multinomial(n):
    counts = drawn(n, max(12_000_000 // n, 200))
    assert (counts.sum(axis=1) == n).all()
    expected = stats.binom.pmf(np.arange(7), n, 1 / n)
    seen = np.bincount(np.minimum(counts, 7).ravel())
    assert stats.chisquare(seen, counts.size * np.append(expected, 1 - expected.sum())).pvalue > 1e-3
    assert 1e-3 < stats.chisquare(counts.sum(axis=0)).pvalue < 1 - 1e-3
    # Independent counts would give any half of the rows twice this variance.
    for half in counts[:, : n // 2], counts[:, 1::2]:
        share = half.shape[1] / n
        assert half.sum(axis=1).var() / (n * share * (1 - share)) == pytest.approx(1, abs=4 * (2 / len(counts)) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("n", [5, 39, 200, 30_000])
def test_replicates_and_neighbouring_seeds_are_independent(n):
    counts = drawn(n, 6_000_000 // n) - 1.0
    others = [np.roll(counts, lag, axis=0) for lag in (1, 2, 8, 64)] + [
        drawn(n, len(counts), seed) - 1.0 for seed in (0, 2)
    ]
    for other in others:
        for a, b in (counts, other), (counts**2, other**2), (counts, np.roll(other, 1, axis=1)):
            assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 5 / counts.size**0.5
