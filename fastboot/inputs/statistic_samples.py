"""The data of a statistic, and how its rows are resampled."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import listing, warn
from fastboot._types import Array, Values
from fastboot.engine.checkpoint import fingerprint
from fastboot.inputs.columns import column_names, real_array, same_length
from fastboot.inputs.groups import read_strata
from fastboot.inputs.labels import KeptRows, check_alignment, numbered
from fastboot.kernels.random.strata import Design
from fastboot.output.notation import general
from fastboot.output.record import Record, derived, saved

_DTYPES = {"b": "bool", "i": "int64", "u": "int64"}
_FEW_BLOCKS = 10
_SMALL_STRATA = 0.8  # of the variance: a stratum of n shows only (n − 1)/n of its own


def _is_array(value: Any, kind: str, ndim: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == kind and value.ndim == ndim


class Samples(Record, saved_as="statistic samples"):
    """A part is what is resampled together: one sample, or all of them if they are paired."""

    values: tuple[Array, ...]  # of each sample: (columns, rows)
    labels: tuple[tuple[str, ...], ...]  # of each sample's columns; empty text where there is none
    is_table: tuple[bool, ...]
    dtypes: tuple[str, ...]  # in which a function gets each sample
    units: tuple[Array | None, ...]  # these two are those of each part's `Design`
    bounds: tuple[Array, ...]
    block: float | None
    n_dropped: int = saved("count")

    @derived
    def designs(self) -> tuple[Design, ...]:
        parts = enumerate(zip(self.values, self.bounds, self.units, strict=False))
        return tuple(Design(values.shape[1], bounds, unit, self.block, i) for i, (values, bounds, unit) in parts)

    def part_of(self, sample: int) -> int:
        return sample if len(self.units) > 1 else 0

    def members(self, part: int) -> range:
        return range(part, part + 1) if len(self.units) > 1 else range(len(self.values))

    def column_names(self) -> list[list[str]]:
        def default(sample: int, column: int) -> str:
            words = [f"sample {sample}"] * (len(self.values) > 1) + [f"column {column}"] * self.is_table[sample]
            return " ".join(words)

        return [[label or default(i, j) for j, label in enumerate(labels)] for i, labels in enumerate(self.labels)]

    def n_matched_columns(self) -> int:
        """A statistic of several samples takes their columns in turn, and a single column goes with each."""
        widths = [len(values) for values in self.values]
        if set(widths) - {1, max(widths)}:
            raise ValueError(f"the samples have {listing(widths)} columns: each must have the same number, or one")
        return max(widths)

    def identity(self) -> dict[str, str]:
        options = fingerprint(self.block, *self.units, *self.bounds)
        return {"data": fingerprint(*self.values, self.dtypes), "options": options}

    def _is_sound(self, part: int) -> bool:
        unit, bounds, n = self.units[part], self.bounds[part], self.values[part].shape[1]
        if any(self.values[sample].shape[1] != n for sample in self.members(part)):
            return False
        if not (_is_array(bounds, "i", 1) and len(bounds) > 1 and bounds[0] == 0 and (bounds[1:] > bounds[:-1]).all()):
            return False
        if unit is None or not 2 <= bounds[-1] <= n or (self.block and bounds[-1] < n):
            return unit is None and bounds[-1] == n >= 2
        return _is_array(unit, "i", 1) and len(unit) == n and np.array_equal(np.unique(unit), np.arange(bounds[-1]))

    def _check_loaded(self) -> None:
        is_sound = (
            len(self.values) == len(self.labels) == len(self.is_table) == len(self.dtypes) > 0
            and len(self.units) == len(self.bounds) in (1, len(self.values))
            and all(_is_array(each, "f", 2) and each.dtype == float and np.isfinite(each).all() for each in self.values)
            and all(len(values) == len(labels) > 0 for values, labels in zip(self.values, self.labels, strict=True))
            and set(self.dtypes) <= {"float64", *_DTYPES.values()}
            and (self.block is None or (isinstance(self.block, float) and 1 <= self.block < math.inf))
            and all(map(self._is_sound, range(len(self.units))))
        )
        if not is_sound:
            raise ValueError("the samples do not agree with their groups, strata or labels")


def _columns(sample: Values, name: str) -> tuple[Array, bool]:
    """A copy with one column in each row, and whether it was a table."""
    array = real_array(sample, name, order="F")
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise ValueError(f"{name} must be one column or a table of columns, but has shape {array.shape}")
    return np.atleast_2d(array.T), array.ndim == 2


def _dtype(sample: Values, values: Array) -> str:
    """Whole numbers and truth values stay so, since a function may index with them."""
    if np.abs([values.min(), values.max()]).max() > 2**53:
        return "float64"
    return _DTYPES.get(np.asarray(sample).dtype.kind, "float64")


def _complete_rows(arrays: dict[str, Array], nan_policy: str) -> Array | None:
    """Which rows to keep, or None for all."""
    faulty = {name: array for name, array in arrays.items() if not np.isfinite(array).all()}
    for name, array in faulty.items():
        if (rows := np.flatnonzero(np.isinf(array).any(axis=0))).size:
            raise ValueError(f"{name} is infinite in row {listing(rows)} (counting from 0): mend or remove it")
    if not faulty:
        return None
    is_gap = np.any([np.isnan(array).any(axis=0) for array in faulty.values()], axis=0)
    if nan_policy == "raise":
        raise ValueError(
            f"values are missing (NaN) in {listing(faulty)}: row {listing(np.flatnonzero(is_gap))} (counting from 0). "
            f"nan_policy='omit' drops those rows, and {(~is_gap).sum()} of {len(is_gap)} would survive"
        )
    return ~is_gap


def _for_each_part(labels: Values, name: str, n_parts: int) -> Sequence[tuple[str, Values]]:
    if labels is None or n_parts == 1:
        return [(name, labels)] * n_parts
    is_listed = isinstance(labels, tuple | list) and len(labels) == n_parts
    if not is_listed or not all(each is None or np.ndim(each) for each in labels):
        raise ValueError(
            f"the {n_parts} samples are independent, so {name} must be a tuple with the labels of each, or None "
            "for one that has none; if their rows belong together, use paired=True"
        )
    return [(f"{name}[{part}]", each) for part, each in enumerate(labels)]


def _numbers(name: str, labels: Values, rows: range, stays: Array | None) -> tuple[Array, Sequence[str]]:
    """As if the rows that are dropped had never been there."""
    number, texts = read_strata(labels, KeptRows.of(None, len(rows)), name)
    same_length({"the data": rows, name: number})
    if stays is None:
        return number, texts
    number, survivors = numbered(number[stays], name)
    return number, [texts[int(each)] for each in survivors]


def _units(n: int, groups: Any, strata: Any) -> tuple[Array | None, Array]:
    """Each row's unit, and the strata's bounds. Either argument is None, or numbers and their texts."""
    if groups is not None and len(groups[1]) < 2:
        raise ValueError("groups puts every row in one group, which leaves nothing to resample")
    if strata is None:
        return (None, np.array([0, n])) if groups is None else (groups[0], np.array([0, len(groups[1])]))
    group, kind = (np.arange(n), "row") if groups is None else (groups[0], "group")
    stratum = np.empty(group.max() + 1, np.int64)
    stratum[group] = strata[0]
    if (split := np.unique(group[stratum[group] != strata[0]])).size:
        names = listing(repr(groups[1][each]) for each in split)
        raise ValueError(
            f"each group must lie within one stratum, but {names} does not: give its parts their own labels"
        )
    sizes = np.bincount(stratum)
    if (sizes == 1).all():
        raise ValueError(f"every stratum has a single {kind}, which leaves nothing to resample: merge strata")
    if (lone := np.flatnonzero(sizes == 1)).size:
        warn(
            f"the stratum {listing(repr(strata[1][each]) for each in lone)} has a single {kind}, which is in every "
            "resample, so the uncertainty is too small: merge it with another"
        )
    elif (share := (len(stratum) - len(sizes)) / (len(stratum) - 1)) < _SMALL_STRATA:
        warn(
            f"with {general(sizes.mean(), 2)} {kind}s in an average stratum, resampling within them makes the standard "
            f"error about {1 - math.sqrt(share):.0%} too small: merge strata, or use the calibrated interval"
        )
    unit = np.empty_like(stratum)
    unit[np.argsort(stratum, kind="stable")] = np.arange(len(stratum))
    return unit[group], np.concatenate([[0], np.cumsum(sizes)])


def _check_block(block: float, bounds: Array) -> None:
    length = bounds[-1] / (len(bounds) - 1)
    rows = f"{length:,.0f} rows" + " in an average stratum" * (len(bounds) > 2)
    if block >= length:
        raise ValueError(f"block is {block:g}, and must be far shorter than the {rows}")
    if block > 1 and length < _FEW_BLOCKS * block:
        warn(
            f"{rows} make under {_FEW_BLOCKS} blocks of {block:g}, so the uncertainty is too small: get a longer series"
        )


def read_samples(data: Values, paired: Any, groups: Values, strata: Values, block: Any, nan_policy: str) -> Samples:
    """Copy and check the arguments. As in SciPy, a tuple or list of arrays holds several samples."""
    nan_policy = _checks.choice(nan_policy, "nan_policy", ("raise", "omit"))
    if not isinstance(paired, bool | np.bool_):
        raise ValueError(f"paired must be True or False, not {paired!r:.60}")
    if block is not None and (block := _checks.positive(block, "block")) < 1:
        raise ValueError(f"block is the mean number of rows in a block, so it must be 1 or more, not {block:g}")
    if block and groups is not None:
        raise ValueError(
            "block and groups exclude each other: for blocks within each trajectory, label those by strata"
        )
    is_several = (
        isinstance(data, tuple | list) and len(data) > 0 and np.iterable(data[0]) and not isinstance(data[0], str)
    )
    given = list(data) if is_several else [data]
    names = [f"data[{i}]" for i in range(len(given))] if len(given) > 1 else ["data"]
    values, is_table = map(list, zip(*map(_columns, given, names), strict=True))
    if isinstance(data, list) and len(given) > max(2, *(each.shape[1] for each in values)):
        warn(f"data is taken as {len(given):,} short samples: pass a tuple if so, or np.array(data) if they are rows")
    parts = [range(len(given))] if paired else [range(i, i + 1) for i in range(len(given))]
    labelling = _for_each_part(groups, "groups", len(parts)), _for_each_part(strata, "strata", len(parts))
    units, all_bounds, n_dropped = [], [], 0
    for part, *labels in zip(parts, *labelling, strict=True):
        same_length({names[i]: values[i].T for i in part})
        check_alignment(*(given[i] for i in part), *(each for _, each in labels))
        rows = range(values[part[0]].shape[1])
        stays = _complete_rows({names[i]: values[i] for i in part}, nan_policy)
        n = len(rows) if stays is None else int(stays.sum())
        if n < 2:
            dropped = f" after dropping {len(rows) - n} with missing values" * (n < len(rows))
            raise ValueError(f"too few rows: a bootstrap needs at least 2, and {names[part[0]]} has {n}{dropped}")
        for i in part:
            values[i] = np.ascontiguousarray(values[i] if stays is None else values[i][:, stays])
        unit, bounds = _units(
            n, *(None if each is None else _numbers(name, each, rows, stays) for name, each in labels)
        )
        if block:
            _check_block(block, bounds)
        units.append(unit)
        all_bounds.append(bounds)
        n_dropped += len(rows) - n
    return Samples(
        values=tuple(values),
        labels=tuple(column_names(each) or ("",) * len(own) for each, own in zip(given, values, strict=True)),
        is_table=tuple(is_table),
        dtypes=tuple(
            "float64" if table else _dtype(*pair) for table, *pair in zip(is_table, given, values, strict=True)
        ),
        units=tuple(units),
        bounds=tuple(all_bounds),
        block=block,
        n_dropped=n_dropped,
    )
