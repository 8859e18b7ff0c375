"""The random stream: Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011), addressed by replicate.

Users rely on a seed giving the same resamples for ever, so nothing here may change what is drawn.
docs/architecture.md gives the layout of the counter.
"""

from typing import Any

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import inline, stage
from fastboot.kernels.lanes import GROUP, load, spread, store, wide_product

# What a word is for. The purpose, the block of rows and the attempt share one word of the counter.
ROWS, SPLIT, SIGNS, PICKS, NORMALS, Y_DIGITS, U_DIGITS, INNER = range(8)
ROW_BLOCK_STEP = 1 << 4
ATTEMPT_STEP = 1 << 24

_LOW = np.uint64(0xFFFFFFFF)
_BITS = np.uint64(32)
_LANE_NUMBERS = np.arange(GROUP, dtype=np.uint64)
_LARGEST_SPAN = np.uint64(1 << 58)  # keeps rejections below one word in 64


def key_from_seed(seed: int, *branch: int) -> np.uint64:
    """The Philox key for a seed of any size."""
    return np.random.SeedSequence(seed, spawn_key=branch).generate_state(1, np.uint64)[0]


@inline
def philox(key: Any, position: Any, purpose: Any, replicate: Any) -> tuple[Any, Any]:
    """Two 64-bit words. The counter's three parts are all words, or all lanes of words."""
    c0, c1, c2, c3 = position, purpose, replicate, replicate >> _BITS
    k0, k1 = key, key >> _BITS
    for _ in range(10):
        # Only low halves count; the high halves carry junk until they are masked.
        first, second = (c0 & _LOW) * uint64(0xD2511F53), (c2 & _LOW) * uint64(0xCD9E8D57)
        c0, c1, c2, c3 = (second >> _BITS) ^ (c1 ^ k0), second, (first >> _BITS) ^ (c3 ^ k1), first
        k0, k1 = k0 + uint64(0x9E3779B9), k1 + uint64(0xBB67AE85)
    return (c0 & _LOW) | (c1 << _BITS), (c2 & _LOW) | (c3 << _BITS)


@stage
def word_at(key: np.uint64, replicate: int, purpose: int, index: int) -> np.uint64:
    """Word number `index` of one replicate."""
    even, odd = philox(key, uint64(index >> 1), uint64(purpose), uint64(replicate))
    return odd if index & 1 else even


@inline
def uniform(word: np.uint64) -> float:
    """A double strictly between 0 and 1."""
    return (np.int64(word >> uint64(12)) + 0.5) * 2.0**-52


@stage
def fill_words(key: np.uint64, first: int, purpose: int, n_words: int, words: Array) -> None:
    """`words[index, lane]` for the group of replicates from `first` on. Writes an even number of rows."""
    replicates = load(_LANE_NUMBERS, (0,), GROUP) + uint64(first)
    for position in range((n_words + 1) >> 1):
        even, odd = philox(key, spread(uint64(position), GROUP), spread(uint64(purpose), GROUP), replicates)
        store(words, (2 * position, 0), even)
        store(words, (2 * position + 1, 0), odd)


@stage
def packing(bound: int) -> tuple[int, np.uint64, np.uint64]:
    """How draws below `bound` share a word: their number, their joint span, and the rejection threshold.

    Multiplying a word by `bound` gives a draw in the high half and the next word in the low half.
    Rejecting a few words makes all of them exactly uniform (Brackett-Rozinsky and Lemire 2024).
    """
    per_word, span = 1, uint64(bound)
    while per_word < 58:
        high, low = wide_product(span, uint64(bound))
        if high or low > _LARGEST_SPAN:
            break
        per_word, span = per_word + 1, low
    return per_word, span, (uint64(0) - span) % span


@stage
def fill_unbiased(key: np.uint64, first: int, purpose: int, n_words: int, pack: Any, words: Array) -> None:
    """Like `fill_words`, with the words that `pack` rejects drawn again."""
    _, span, threshold = pack
    fill_words(key, first, purpose, n_words, words)
    for index in range(n_words):
        rejected = False
        for lane in range(GROUP):
            rejected |= words[index, lane] * span < threshold
        if rejected:
            for lane in range(GROUP):
                attempt = purpose
                while words[index, lane] * span < threshold:
                    attempt += ATTEMPT_STEP
                    words[index, lane] = word_at(key, first + lane, attempt, index)
