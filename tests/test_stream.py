"""The resamples: what they are, for ever, and that they are multinomial and independent."""

import hashlib
import os
import subprocess
import sys

import naive_stream
import numba
import numpy as np
import pytest
from scipy import stats

from fastboot.kernels import few_rows
from fastboot.kernels.counts import export_counts, new_tray
from fastboot.kernels.stream import key_from_seed


def drawn(n, n_resamples, seed=1, start=0):
    out = np.empty((n_resamples, n), np.int64)
    export_counts(key_from_seed(seed), start, new_tray(n), out)
    return out


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0,) * 4, (0,) * 2, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ((2**32 - 1,) * 4, (2**32 - 1,) * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_gives_the_values_recorded_from_randomgen(counter, key, expected):
    assert naive_stream.philox(counter, key) == tuple(int(word, 16) for word in expected.split())


@pytest.mark.parametrize("n", [2, 3, 7, 16, 39, 64, 100, 127, 128, 129, 1000, 1025, 2278])
@pytest.mark.parametrize("start", [0, 2**40 + 5])
def test_counts_follow_the_documented_stream(n, start):
    expected = [naive_stream.counts(naive_stream.key_of(1), start + b, n) for b in range(70 if n < 200 else 10)]
    np.testing.assert_array_equal(drawn(n, len(expected), start=start), expected)


def test_rejected_words_and_overshooting_totals_follow_it_too():
    key = naive_stream.key_of(1)
    # 127⁸ is close to 2⁵⁶, so words are often rejected.
    span = 127**8
    rejected = [
        b
        for b in range(600)
        if any(naive_stream.word(key, b, 0, 0, i) * span % 2**64 < 2**64 % span for i in range(16))
    ]
    overshot = [b for b in range(6000) if naive_stream.poisson_counts(key, b // 8, 130)[:, b % 8].sum() > 130]
    for n, replicates in (127, rejected), (130, overshot):
        assert replicates
        for b in replicates:
            np.testing.assert_array_equal(drawn(n, 1, start=b)[0], naive_stream.counts(key, b, n))


def test_a_seed_keeps_its_resamples():
    digest = hashlib.sha256(b"".join(drawn(n, 2000).astype("<i8").tobytes() for n in (5, 39, 128, 5000)))
    assert digest.hexdigest()[:16] == "41f0206d676100bc"


def test_a_count_above_fifteen_does_not_spill_into_another_row():
    scratch = few_rows.new_comparison(39)
    picks = np.random.default_rng(0).integers(39, size=(39, 64))
    picks[:20, 3], picks[:, 9] = 4, 33
    scratch.picks[:39] = picks
    numba.njit(lambda scratch: few_rows.count_picks(scratch))(scratch)
    np.testing.assert_array_equal(scratch.counts[:39].T, [np.bincount(lane, minlength=39) for lane in picks.T])


def test_whole_resamples_of_four_rows_are_multinomial():
    patterns, seen = np.unique(drawn(4, 400_000), axis=0, return_counts=True)
    assert len(patterns) == 35
    assert stats.chisquare(seen, 400_000 * stats.multinomial.pmf(patterns, 4, [0.25] * 4)).pvalue > 1e-3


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


@pytest.mark.parametrize("n", [5, 39, 200, 30_000])
def test_replicates_and_neighbouring_seeds_are_independent(n):
    counts = drawn(n, 6_000_000 // n) - 1.0
    others = [np.roll(counts, lag, axis=0) for lag in (1, 2, 8, 64)] + [
        drawn(n, len(counts), seed) - 1.0 for seed in (0, 2)
    ]
    for other in others:
        for a, b in (counts, other), (counts**2, other**2), (counts, np.roll(other, 1, axis=1)):
            assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 5 / counts.size**0.5


def test_code_for_a_plain_processor_gives_the_same_results(tmp_path):
    script = (
        "import numpy as np, fastboot as fb\n"
        "for n, p in (39, 1), (300, 6):\n"
        "    x = np.random.default_rng(0).normal(size=(n, p + 1))\n"
        "    boot = fb.bootstrap(fb.fit(x[:, 1:], x[:, 0]), 1000, rng=1)\n"
        "    print(*boot.mean, *boot.stderr, boot.r632, boot.mc_error.r632, *boot.influence().params[-1])"
    )
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    own, other = (
        np.array(subprocess.check_output([sys.executable, "-c", script], env=os.environ | env).split(), float)
        for env in ({}, plain)
    )
    np.testing.assert_allclose(other, own, rtol=1e-9)
