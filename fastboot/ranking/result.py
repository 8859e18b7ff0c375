"""The result of a ranking experiment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import UnavailableError, listing
from fastboot._result import Result
from fastboot._types import Array
from fastboot.inputs.gaps import gap_notes
from fastboot.output import plots
from fastboot.output.notation import general, rounded_like
from fastboot.output.record import derived, saved
from fastboot.output.schema import require
from fastboot.output.tables import Number, Report, Table, numbers

_DIGITS = 3  # of a score


class Ranking(Result, saved_as="ranking"):
    """How often each method took each place, from `rank`. Tied methods all take the better place."""

    names: tuple[str, ...] = saved("text k")
    sizes: tuple[int, ...] = saved("tally s")
    measure: str
    degree: int | None = saved("count")
    intercept: bool
    resolution: float | None = saved("positive")
    extra_digits: int = saved("count")
    n_resamples: int = saved("tally")  #: sets of each size
    n: int = saved("tally")  #: rows drawn from
    n_dropped: int = saved("count")
    n_filled: int = saved("count")  #: rows whose u is the rms of the others
    is_perturbed: bool
    seed: int
    _places: Array = saved("count s k k")  # counts: (sizes, methods, places)
    _wins: Array = saved("count s k k")  # counts: (sizes, methods, methods)
    relative: bool = False
    n_groups: int | None = saved("tally", default=None)  #: if whole groups are drawn; `sizes` then counts groups
    _score: Array | None = saved("spread k", default=None)
    _ALSO_IN_DICT = "score first mc_error rank_probability beats n_degenerate"

    def _check_loaded(self) -> None:
        n_valid = self._n_valid[:, None]
        is_sound = n_valid.size and 0 < n_valid.min() <= n_valid.max() <= self.n_resamples
        is_sound = (
            is_sound and (self._places.sum(axis=2) == n_valid).all() and (self._wins.max(axis=2) <= n_valid).all()
        )
        require(is_sound, "its counts of places do not add up")

    @property
    def score(self) -> Array:
        """Each method's score on the data itself, unperturbed and unrounded."""
        if self._score is None:
            raise UnavailableError("this ranking was saved by a release that kept no scores: run it again")
        return self._score

    @derived
    def _n_valid(self) -> Array:
        return self._places[:, 0].sum(axis=1)

    @derived
    def n_degenerate(self) -> Array:
        """For each size, the sets that some method could not be calibrated on. They are left out for all."""
        return self.n_resamples - self._n_valid

    @derived
    def rank_probability(self) -> Array:
        """(sizes, methods, places), first place first."""
        return self._places / self._n_valid[:, None, None]

    @derived
    def first(self) -> Array:
        """(sizes, methods): the share of first places. With ties a row adds up to more than 1."""
        return self.rank_probability[:, :, 0].copy()

    @derived
    def mc_error(self) -> Array:
        """The Monte Carlo error of `first`."""
        return np.sqrt(self.first * (1 - self.first) / self._n_valid[:, None])

    @derived
    def beats(self) -> Array:
        """(sizes, a, b): the probability that method a scores strictly better than b."""
        return self._wins / self._n_valid[:, None, None]

    @property
    def _title(self) -> str:
        return "relative " * self.relative + self.measure.upper()

    def _order(self, row: int) -> Array:
        """Methods by their first places, then by their mean place."""
        return np.lexsort((self.rank_probability[row] @ np.arange(len(self.names)), -self.first[row]))

    def _folded(self, hidden: Array, decimals: int) -> str:
        bound = general(0.5 * 10**-decimals, 1)
        line = "Never first" if not self.first[:, hidden].any() else f"First in under {bound} of the sets"
        line += f" ({len(hidden)} methods"
        if self._score is not None and not np.isnan(self._score).any():
            hidden = hidden[np.argsort(self._score[hidden], kind="stable")]
            low, high = (general(self._score[hidden[end]], _DIGITS) for end in (0, -1))
            line += f", {self.measure.upper()} {low} to {high}"
        return f"{line}): {listing((self.names[a] for a in hidden), 30)}."

    def _report(self, most: int | None = 1) -> Report:
        """If more than `most` methods would show only zeros, they share a line."""
        model = "raw errors" if self.degree is None else f"a calibration of degree {self.degree}"
        model = "errors less their mean" if self.degree == 0 else model
        model += " through zero" * (self.degree is not None and not self.intercept)
        largest = max(float(self.mc_error.max()), 1 / float(self._n_valid.min()))  # a share of 0 or 1 is not exact
        decimals = max(len(str(self.n_resamples)) // 2, 1)
        notes = {
            f"Ranking of {len(self.names)} methods by {self._title} of {model}, from {self.n:,} rows"
            + f" in {self.n_groups} groups" * bool(self.n_groups): True,
            f"{self.n_resamples:,} sets of each size, seed {self.seed}"
            + ", targets perturbed by u" * self.is_perturbed
            + f", resolution {general(self.resolution or 0)}" * bool(self.resolution)
            + f" with {self.extra_digits} extra digits" * bool(self.extra_digits): True,
            **dict.fromkeys(gap_notes(self.n + self.n_dropped, self.n_dropped, self.n_filled), True),
            f"Degenerate sets left out, by size: {listing(self.n_degenerate)}.": self.n_degenerate.any(),
            f"Share of first places, ties included (Monte Carlo error up to {general(largest, 1)}):": True,
        }
        order = self._order(int(np.argmax(self.sizes)))
        is_hidden = self.first[:, order].max(axis=0) < 0.5 * 10**-decimals
        is_hidden &= most is not None and is_hidden.sum() > most
        order, hidden = order[~is_hidden], order[is_hidden]
        columns: dict[str, Sequence[str]] = {"method": [self.names[a] for a in order]}
        if self._score is not None:
            error = np.median(self._score) / 10 ** (_DIGITS - 2)  # so that all have the same decimals
            columns[self.measure.upper()] = [Number(rounded_like(score, error)) for score in self._score[order]]
        for size, row in zip(self.sizes, self.first, strict=True):
            title = f"{size} groups" if self.n_groups else f"N = {size}"
            columns[title] = numbers(row[order], f"{{:.{decimals}f}}".format)
        folded = [self._folded(hidden, decimals)] if len(hidden) else []
        return [*(note for note, applies in notes.items() if applies), Table.of(columns), *folded]

    def plot(self, ax: Any = None, *, kind: str | None = None, size: int | None = None) -> Any:
        """The "first" places by sample size, or the map of all "places" at one `size`, by default the largest.

        A ranking with one size draws the map by default. Takes and returns an Axes.
        """
        default = "first" if len(self.sizes) > 1 and size is None else "places"
        kind = _checks.choice(default if kind is None else kind, "kind", ("first", "places"))
        size = max(self.sizes) if size is None else size
        if size not in self.sizes:
            raise ValueError(f"size must be one of {listing(self.sizes)}, not {size!r}")
        models = {None: "raw errors", 0: "errors less their mean", 1: "a line"}
        model = models.get(self.degree, f"degree {self.degree}") + " through zero" * bool(
            self.degree and not self.intercept
        )
        row, measure = (
            self.sizes.index(size),
            f"by {self._title} of {model}" + ", in sets of whole groups" * bool(self.n_groups),
        )
        if kind == "first":
            order = self._order(row)
            return plots.first_places(
                ax, np.array(self.sizes), [self.names[a] for a in order], self.first[:, order], measure
            )
        order = np.argsort(self.rank_probability[row] @ np.arange(len(self.names)), kind="stable")
        return plots.rank_map(ax, [self.names[a] for a in order], self.rank_probability[row, order], size, measure)
