"""The checked table behind a comparison."""

import re
from collections.abc import Sequence

import numpy as np

from fastboot import _checks
from fastboot._errors import listing, warn
from fastboot._types import Array, Values
from fastboot.engine.checkpoint import fingerprint
from fastboot.inputs import predictors
from fastboot.inputs.columns import column_names, same_length, vector, workable_magnitude
from fastboot.inputs.groups import read_groups
from fastboot.inputs.labels import KeptRows, check_alignment
from fastboot.inputs.methods import check_columns, check_relative, check_survivors, without_labels
from fastboot.inputs.units import measured
from fastboot.kernels.random.strata import Design
from fastboot.output.record import Record, derived, saved
from fastboot.output.schema import require, require_groups
from fastboot.reading.names import folded

MAX_METHODS = 500
NAN_POLICIES = "raise", "omit", "pairwise"
_REFERENCE = re.compile(r"y|ref(erence)?s?|exp(t|eriment(al)?)?\.?|observed|measured|target")


class Benchmark(Record, saved_as="benchmark"):
    names: tuple[str, ...] = saved("text k")
    x: Array = saved("real k n")  # (methods, rows), with NaN in the gaps
    y: Array | None = saved("finite n")  # None if x holds errors
    cluster: Array | None = saved("count n")
    relative: bool
    degree: int | None = saved("count")
    n_dropped: int = saved("count")

    @property
    def n(self) -> int:
        return self.x.shape[1]

    @property
    def n_params(self) -> int:
        return 0 if self.degree is None else self.degree + 1

    @derived
    def present(self) -> Array:
        return ~np.isnan(self.x)

    @derived
    def design(self) -> Design:
        n_units = self.n if self.cluster is None else int(self.cluster.max()) + 1
        return Design(self.n, np.array([0, n_units]), self.cluster)

    def n_units_in(self, rows: Array) -> int:
        """Of a mask."""
        return int(np.count_nonzero(rows if self.cluster is None else np.bincount(self.cluster[rows])))

    def by_unit(self, terms: Array) -> Array:
        return terms if self.cluster is None else np.bincount(self.cluster, terms)

    def fingerprint(self) -> str:
        return fingerprint(np.nan_to_num(self.x), self.present, self.y)

    def check(self) -> None:
        """Raise unless every method can be scored."""
        for name, column, has in zip(self.names, self.x, self.present, strict=True):
            if (count := int(has.sum())) < (least := max(self.n_params + 1, 2)):
                dropped = f" after dropping {self.n_dropped} with missing values" * bool(self.n_dropped)
                own = f"the method {name} has" if count < self.n else "there are"
                raise ValueError(f"too few rows: this comparison needs at least {least}, and {own} {count}{dropped}")
            if self.n_units_in(has) < 2:
                own = f"every row of the method {name}" if count < self.n else "every row"
                raise ValueError(f"groups puts {own} in one group, which leaves nothing to resample")
            workable_magnitude(float(np.abs(column[has]).max()), f"the method {name}")
            if self.degree and len(np.unique(column[has])) < self.n_params:
                raise ValueError(
                    f"the method {name} is constant or has too few distinct values to determine {self.n_params} "
                    "parameters: remove it, or lower the degree"
                )
        if self.y is not None:
            workable_magnitude(float(np.abs(self.y).max()), "y")

    def _check_loaded(self) -> None:
        require(0 < len(self.names) <= MAX_METHODS and self.n_params <= _checks.MAX_DEGREE + 1, "it is too large")
        require(self.y is not None or not (self.relative or self.degree), "it lacks its reference values")
        if self.cluster is not None:
            require_groups(self.cluster, self.n, None)
        if self.relative and self.y is not None:
            check_relative(self.y, np.arange(self.n))
        self.check()


def _rows_to_keep(x: Array, y: Array | None, names: Sequence[str], nan_policy: str) -> Array:
    columns = [*zip((f"the method {name}" for name in names), x, strict=True), *([] if y is None else [("y", y)])]
    for name, column in columns:
        if (rows := np.flatnonzero(np.isinf(column))).size:
            raise ValueError(f"{name} is infinite in row {listing(rows)} (counting from 0): mend or remove it")
    gaps, has_y = np.isnan(x), np.ones(x.shape[1], bool) if y is None else ~np.isnan(y)
    if nan_policy == "pairwise":
        return has_y & ~gaps.all(axis=0)
    is_whole = has_y & ~gaps.any(axis=0)
    if nan_policy == "raise" and not is_whole.all():
        counts = zip((*names, "y"), (*gaps.sum(axis=1), (~has_y).sum()), strict=True)
        raise ValueError(
            f"values are missing (NaN) in {listing(f'{name} ({count})' for name, count in counts if count)}: "
            f"row {listing(np.flatnonzero(~is_whole))} (counting from 0). nan_policy='pairwise' scores each method on "
            f"its own rows; nan_policy='omit' drops those rows, and {is_whole.sum()} of {len(is_whole)} would survive"
        )
    check_survivors(gaps.T[has_y], int(is_whole.sum()), len(is_whole), names, ", or use nan_policy='pairwise'")
    return is_whole


def read_benchmark(
    methods: Values, y: Values, groups: Values, relative: bool, degree: int | None, nan_policy: str
) -> Benchmark:
    """Copy and check the arguments."""
    nan_policy, methods = _checks.choice(nan_policy, "nan_policy", NAN_POLICIES), without_labels(methods)
    if y is None and (relative or degree):
        asked = "relative=True" if relative else f"degree={degree}"
        raise ValueError(f"{asked} needs the reference values y; without them the table is taken to hold errors")
    reference = measured(y, "y")
    x = predictors.read(methods, "methods", (reference.unit, "y"), None).numbers
    if x.ndim not in (1, 2) or not 0 < (k := 1 if x.ndim == 1 else x.shape[1]) <= MAX_METHODS:
        raise ValueError(f"methods must be a table with from 1 to {MAX_METHODS} columns, but has shape {x.shape}")
    x, names = x.reshape(len(x), k).T, column_names(methods) or tuple(f"method {a}" for a in range(k))
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"several methods are called {listing(repeated)}: give each its own name")
    if y is None and (suspects := [name for name in names if _REFERENCE.fullmatch(folded(name))]):
        warn(f"without y every column is taken to hold errors, {listing(suspects)} too: give the reference as y")
    if reference.u is not None:
        warn("the uncertainties of y are not used: a comparison takes the reference as it is")
    targets = None if y is None else vector(reference.values, "y")
    same_length({"methods": x.T} | ({} if targets is None else {"y": targets}))
    check_alignment(y, methods, groups)
    stays = _rows_to_keep(x, targets, names, nan_policy)
    benchmark = Benchmark(
        names=names,
        x=np.ascontiguousarray(x[:, stays]),
        y=None if targets is None else targets[stays],
        cluster=None
        if groups is None
        else read_groups(groups, KeptRows.of(np.flatnonzero(stays), len(stays), y, methods)).cluster,
        relative=relative,
        degree=degree,
        n_dropped=int((~stays).sum()),
    )
    benchmark.check()
    if benchmark.y is not None:
        check_columns(benchmark.x.T, benchmark.y, None, names, takes_u=False)
        if relative:
            check_relative(benchmark.y, np.flatnonzero(stays))
    return benchmark
