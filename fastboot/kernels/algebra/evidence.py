"""The evidence approximation of Bayesian linear regression (Proppe and Reiher 2017, Eq. 31 to 36).

A problem is given in the eigenbasis of XᵀX: `spectrum[0]` holds the inverse eigenvalues, and `spectrum[1]`
the coordinates of y along the matching orthonormal columns.
"""

import math

from fastboot._types import Array
from fastboot.kernels.jit import keep_small, kernel, stage

_MAX_STEPS = 100_000


@stage
def maximise_evidence(spectrum: Array, least_sse: float, n: int, is_known: bool = False) -> tuple[float, float]:
    """The penalty α/β and the RMPV. With no signal in y the penalty grows until γ vanishes.

    If the noise `is_known`, β stays at 1.
    """
    keep_small()
    penalty, previous, gamma, noise = 0.0, math.inf, 0.0, 0.0
    for _ in range(_MAX_STEPS):
        gamma, sse, length = 0.0, least_sse, 0.0
        for a in range(spectrum.shape[1]):
            kept = 1.0 / (1.0 + penalty * spectrum[0, a])
            square = spectrum[1, a] * spectrum[1, a] * kept * kept
            gamma += kept
            length += spectrum[0, a] * square
            sse += square * (penalty * spectrum[0, a]) * (penalty * spectrum[0, a])
        noise = 1.0 if is_known else sse / (n - gamma)
        if abs(gamma - previous) <= 1e-14 * max(gamma, 1.0) or not length > 0.0:
            break
        penalty, previous = gamma * noise / length, gamma
    return penalty, math.sqrt(noise * (1.0 + gamma / n))


@kernel
def maximise_each(spectra: Array, least_sse: Array, n: int, is_known: bool, out: Array) -> None:
    for i in range(len(spectra)):
        out[0, i], out[1, i] = maximise_evidence(spectra[i], least_sse[i], n, is_known)


@kernel
def rmpv_without_rows(spectrum: Array, rows: Array, room: Array, least_sse: Array, n: int, out: Array) -> None:
    """The RMPV of the `n` rows that are left without each of `rows`, by rank-one changes in the full fit's eigenbasis.

    A row holds its coordinates q on the orthonormal columns, and then its residual. `room` is 1 − q·q.
    """
    p = spectrum.shape[1]
    for i in range(len(rows)):
        q, pull = rows[i], rows[i, p] / room[i]  # least squares without the row is at spectrum[1] − pull·q
        penalty, previous, gamma, noise = 0.0, math.inf, 0.0, 0.0
        for _ in range(_MAX_STEPS):
            gamma, left, lost, along = 0.0, room[i], 0.0, 0.0
            for a in range(p):
                kept = 1.0 / (1.0 + penalty * spectrum[0, a])
                shrunk = penalty * spectrum[0, a] * kept * q[a]
                gamma, left, lost = gamma + kept, left + shrunk * q[a], lost + shrunk * kept * q[a]
                along += shrunk * (spectrum[1, a] - pull * q[a])
            gamma, along = gamma - lost / left, along / left
            sse, length = least_sse[i] + along * along * room[i], 0.0
            for a in range(p):
                shrinkage = penalty * spectrum[0, a]
                square = ((spectrum[1, a] - (pull + along) * q[a]) / (1.0 + shrinkage)) ** 2
                sse, length = sse + square * shrinkage * shrinkage, length + spectrum[0, a] * square
            noise = sse / (n - gamma)
            if abs(gamma - previous) <= 1e-14 * max(gamma, 1.0) or not length > 0.0:
                break
            penalty, previous = gamma * noise / length, gamma
        out[i] = math.sqrt(noise * (1.0 + gamma / n))
