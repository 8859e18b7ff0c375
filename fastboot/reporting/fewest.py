"""The search for the shortest parameters within a given dse.

With the parameters in some order, the triangular factor of their covariance splits the rise in the sum of
squares into one term for each. A beam search walks down that order, and keeps the cheapest few partial sets
for every total of digits.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastboot._algebra import r_factor
from fastboot._types import Array
from fastboot.output.notation import count_digits
from fastboot.reporting.refit import Refit

_POWERS = 10.0 ** np.arange(18)
_WINDOW = 10  # So many totals of digits are kept on either side of the most promising one.
_NARROW, _WIDE = 12, 300  # The narrow and the wide beam keep so many partial sets for each total.
_RANDOM_ORDERS = 40
_FINALISTS = 3  # So many of the best orders are searched again.


class Space(NamedTuple):
    """The sets of parameters to choose from."""

    state: Refit
    limits: Array  # The lowest and the highest value of each parameter.
    budget: float  # The most by which the sum of squares may rise.


class Found(NamedTuple):
    """A set of rounded parameters. Sets sort by their digits, and then by their cost."""

    n_digits: int
    cost: float  # The share of the budget that the set uses.
    order: list[int]
    values: list[float]  # The rounded values of the parameters in `order`.


def _digits_of(mantissas: Array) -> Array:
    """Count the digits of each whole number, without its trailing zeros."""
    sizes = np.abs(mantissas)
    while (has_zero := (sizes > 0) & (sizes % 10 == 0)).any():
        sizes = np.where(has_zero, sizes // 10, sizes)
    return np.searchsorted(_POWERS, sizes, side="right")


def _places(spread: float, size: float, width: float, p: int) -> Array:
    """Return the powers of ten at which to try rounding a parameter, the coarsest first.

    They run from where at most one value is affordable, to where rounding costs next to nothing.
    """
    coarsest = math.ceil(math.log10(2 * spread))
    finest = math.floor(math.log10(min(0.7 * spread / math.sqrt(p), width / 4)))
    limit = math.floor(math.log10(size)) - 15 if size else finest  # Double precision has no finer place than this.
    return np.arange(max(coarsest, limit), max(finest, limit) - 1, -1)


def _survivors(totals: Array, costs: Array, price: float, width: int) -> Array:
    """Return the positions of the partial sets to keep.

    Those are the cheapest `width` of each total of digits near the best trade of digits for cost, and the cheapest set
    of all. `price` is the cost that one digit is worth.
    """
    best = totals[np.argmin(totals + costs / price)]
    near = np.flatnonzero(np.abs(totals - best) <= _WINDOW)
    order = near[np.argsort(totals[near] + 0.5 * costs[near])]
    sorted_totals = totals[order]
    return np.union1d(
        order[np.arange(len(order)) - np.searchsorted(sorted_totals, sorted_totals) < width], costs.argmin()
    )


def _beam(space: Space, order: list[int], width: int) -> Found | None:
    """Return the shortest set that a beam of this width finds by rounding in this order, or None if it finds none."""
    state, p = space.state, len(order)
    lower = r_factor(state.root[order].T).T * math.sqrt(space.budget)
    moves, costs, totals = np.zeros((1, p)), np.zeros(1), np.zeros(1, np.int64)  # Costs are shares of the budget.
    trail = []
    for level, j in enumerate(order):
        (low, high), spread = space.limits[:, j], lower[level, level]
        places = np.repeat(_places(min(abs(spread), high - low), max(abs(low), abs(high)), high - low, p), 2)
        steps, ideal = 10.0**places, state.params[j] + moves[:, :1]
        mantissas = np.floor(np.clip(ideal, low, high) / steps).astype(np.int64) + np.arange(len(places)) % 2
        values = mantissas * steps
        deviations = (values - ideal) / spread
        is_usable = (costs[:, None] + deviations**2 <= 1) & (low <= values) & (values <= high)
        # A value that ends in zero was already tried at a coarser place.
        is_usable[:, 2:] &= mantissas[:, 2:] % 10 != 0
        parents, picks = np.nonzero(is_usable)
        if not len(parents):
            return None
        mantissas, deviations = mantissas[parents, picks], deviations[parents, picks]
        costs, totals = costs[parents] + deviations**2, totals[parents] + _digits_of(mantissas)
        # One digit is worth about this share of the budget, if the budget is spent evenly.
        kept = (
            _survivors(totals, costs, 2 * math.log(10) / p, width) if level < p - 1 else np.lexsort((costs, totals))[:1]
        )
        moves = moves[parents[kept], 1:] + deviations[kept, None] * lower[level + 1 :, level]
        costs, totals = costs[kept], totals[kept]
        trail.append((parents[kept], mantissas[kept], places[picks[kept]]))
    chosen, at = [], 0
    for parents, mantissas, places in reversed(trail):
        chosen.append(float(f"{mantissas[at]}e{places[at]}"))
        at = parents[at]
    return Found(int(totals[0]), float(costs[0]), order, chosen[::-1])


def _greedy_order(state: Refit, noise: Array) -> list[int]:
    """Return an order that takes the largest remaining relative uncertainty next, each divided by its `noise`."""
    order = []
    while state.free:
        j = state.most_uncertain(noise)
        order.append(j)
        state = state.linearly_fixed(j, state.params[j])
    return order


def _orders(state: Refit, effort: float) -> Iterator[list[int]]:
    """Yield orders to try: last to first, by relative uncertainty, and random variations of the latter."""
    generator, p = np.random.default_rng(0), len(state.params)
    yield list(state.free[::-1])
    yield _greedy_order(state, np.ones(p))
    for _ in range(round(effort * _RANDOM_ORDERS)):
        yield _greedy_order(state, np.exp(generator.normal(0, 3, p)))


def _search(space: Space) -> list[Found]:
    """Return sets of parameters, the best first, from many orders with a narrow beam and the best with a wide one."""
    if not space.budget > 0:
        return []
    effort = min(1.0, (100 / len(space.state.free)) ** 2)
    orders = dict.fromkeys(map(tuple, _orders(space.state, effort)))
    found = sorted(filter(None, (_beam(space, list(order), _NARROW) for order in orders)))
    width = max(_NARROW, round(effort * _WIDE))
    return sorted([*found, *filter(None, (_beam(space, each.order, width) for each in found[:_FINALISTS]))])


def _refitting(space: Space, order: list[int]) -> Array | None:
    """Round a nonlinear model in this order: fix the first value of a search, refit, and search again from there."""
    state, most = space.state, space.state.sse + space.budget
    for level, j in enumerate(order):
        share, refit = 1.0, None
        while refit is None or not refit.sse < most:
            found = _beam(Space(state, space.limits, share * (most - state.sse)), order[level:], 4 * _NARROW)
            if found is None or share < 1e-6:
                return None
            refit, share = state.fixed(j, found.values[0]), share / 4
        state = refit
    return state.params


def short_sets(state: Refit, limits: Array, most_sse: float) -> Iterator[Array]:
    """Yield short sets of parameters within `limits`, whose sum of squares is forecast to be within `most_sse`.

    They are only candidates, which the caller must check against the fit itself.
    """
    space = Space(state, limits, (most_sse - state.sse) * (1 - 1e-9))
    found = _search(space)
    for each in found:
        params = state.params.copy()
        params[each.order] = each.values
        yield params
    if not state.rows.model.is_linear:
        orders = dict.fromkeys(tuple(each.order) for each in found[:_FINALISTS])
        yield from (refitted for order in orders if (refitted := _refitting(space, list(order))) is not None)


def total_digits(params: Array) -> int:
    """Count the significant digits of all the parameters, without trailing zeros."""
    return sum(map(count_digits, params))
