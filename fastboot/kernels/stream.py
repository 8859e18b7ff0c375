"""The random stream: Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011), addressed by replicate.

Users rely on a seed giving the same resamples for ever, so nothing here may change what is drawn.
docs/architecture.md gives the layout of the counter.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from fastboot._types import Array
from fastboot.kernels.jit import inline, pasted, stage
from fastboot.kernels.lanes import bits_less, load, spread, store
from fastboot.kernels.tiles import GROUP, STRIP

# What a word is for. The purpose, the block of rows and the attempt share one word of the counter.
ROWS, BYTES, REFINEMENTS, SIGNS, PICKS, NORMALS, Y_DIGITS, U_DIGITS, INNER = range(9)
ROW_BLOCK_STEP = 1 << 4
ATTEMPT_STEP = 1 << 24

_LOW = np.uint64(0xFFFFFFFF)
_BITS = np.uint64(32)
_BOTH = 2 * GROUP  # counters in flight at once: fewer leave the multipliers idle
_LANE_NUMBERS = np.arange(_BOTH, dtype=np.uint64)
_LARGEST_SPAN = 1 << 56  # keeps rejections below one word in 256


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
    """Word number `index` of one replicate. Two positions give their first words, then their second."""
    first, second = philox(key, uint64((index >> 2 << 1) + (index & 1)), uint64(purpose), uint64(replicate))
    return second if index & 2 else first


@stage
def fill_words(key: np.uint64, first: int, purpose: int, n_words: int, words: Array) -> None:
    """`words[group, index, lane]` for the replicates from `first` on, rounded up to four words."""
    for group in range(len(words)):
        for index in range(0, n_words, 4):
            for at in range(0, _BOTH, STRIP):
                counter = load(_LANE_NUMBERS, (at,), STRIP)
                position, replicate = (counter >> 3) + (index >> 1), (counter & 7) + (first + group * GROUP)
                low, high = philox(key, position, spread(uint64(purpose), STRIP), replicate)
                store(words, (group, index, at), low)
                store(words, (group, index + 2, at), high)


@stage
def fill_shared_words(key: np.uint64, group: int, purpose: int, n_words: int, words: Array) -> None:
    """Words that a whole group of replicates shares out. Sixteen positions give 32 words, which is the least."""
    for index in range(0, n_words, 2 * _BOTH):
        for at in range(0, _BOTH, STRIP):
            position = load(_LANE_NUMBERS, (at,), STRIP) + (index >> 1)
            low, high = philox(key, position, spread(uint64(purpose), STRIP), spread(uint64(group), STRIP))
            store(words, (index + at,), low)
            store(words, (index + at + _BOTH,), high)


class Packing(NamedTuple):
    """How draws below `bound` share a word.

    Multiplying a word by `bound` gives a draw in the high half and the next word in the low half.
    Rejecting a few words makes all of them exactly uniform (Brackett-Rozinsky and Lemire 2024).
    """

    bound: np.uint64
    per_word: int
    span: np.uint64  # of all the draws of a word together
    threshold: np.uint64


def packing(bound: int) -> Packing:
    per_word = max(count for count in range(1, 57) if count == 1 or bound**count <= _LARGEST_SPAN)
    return Packing(np.uint64(bound), per_word, np.uint64(bound**per_word), np.uint64(2**64 % bound**per_word))


@pasted
def _redraw(key: np.uint64, first: int, purpose: int, index: int, pack: Packing, words: Array) -> None:
    for lane in range(words.shape[1]):
        attempt = purpose
        while words[index, lane] * pack.span < pack.threshold:
            attempt += ATTEMPT_STEP
            words[index, lane] = word_at(key, first + lane, attempt, index)


@stage
def fill_unbiased(key: np.uint64, first: int, purpose: int, n_words: int, pack: Packing, words: Array) -> None:
    """Like `fill_words`, with the words that `pack` rejects drawn again."""
    fill_words(key, first, purpose, n_words, words)
    for group in range(len(words)):
        for index in range(n_words):
            if bits_less(load(words, (group, index, 0), GROUP) * pack.span, pack.threshold):
                _redraw(key, first + group * GROUP, purpose, index, pack, words[group])
