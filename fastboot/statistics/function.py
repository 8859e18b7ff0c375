"""A user's function as a statistic: compiled, or else in batches along its `axis`, or else one call at a time."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fastboot._errors import warn
from fastboot._types import Array
from fastboot.engine.checkpoint import fingerprint
from fastboot.engine.snapshot import Snapshot
from fastboot.inference import leave_one_out as jackknife
from fastboot.inputs.statistic_samples import Samples
from fastboot.kernels.random.strata import draws_bytes
from fastboot.kernels.statistics.callbacks import Compiled
from fastboot.kernels.statistics.resamples import Writer, function_block, new_calls, new_writer
from fastboot.statistics.compiling import compile_statistic
from fastboot.statistics.jobs import BATCH_VALUES, Cost, Evaluator, Source, batches

_TRIAL_ROWS = 500  # on which compiled code is checked against Python, whose loops can take very long
_PROBES = 16  # resamples that tell one function from another
_WRITTEN_AHEAD = 1500  # values; reading them straight after their overlapping stores would stall


def _axis_parameter(function: Callable[..., Any]) -> inspect.Parameter | None:
    try:
        return inspect.signature(function).parameters.get("axis")
    except (TypeError, ValueError):
        return None


def _real(returned: Any) -> Array:
    try:
        array = np.asarray(returned)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"the statistic must return a real number or an array of them, not {returned!r:.60}")
    return np.ma.filled(returned.astype(float), np.nan) if np.ma.isMaskedArray(returned) else array.astype(float)


class FunctionStatistic:
    """As in SciPy, the function is called for each column of the samples. Its `arguments` are (calls, rows) arrays."""

    def __init__(self, function: Callable[..., Any], samples: Samples) -> None:
        self.function, self.samples, self.n_calls = function, samples, samples.n_matched_columns()
        title = getattr(getattr(function, "func", function), "__name__", "")
        self.title = title if title.isidentifier() else "statistic"
        axis = _axis_parameter(function)
        self.keywords = {"axis": -1} if axis and axis.default is axis.empty else {}
        self.compiled: Compiled | None = None
        self.is_batched, self.is_checked = False, True
        self.reason = self._choose_compilation()  # why it is not compiled
        self.is_compiled = self.compiled is not None
        if not (self.value.size and np.isfinite(self.value).all()):
            raise ValueError(
                "the statistic is empty, NaN or infinite for the data itself, so there is nothing to bootstrap"
            )
        self.is_batched = bool(axis) and not self.is_compiled and self._takes_batches()
        self.shape = (self.n_calls,) * any(samples.is_table) + self.own_shape
        self.names = self._names()

    def __getstate__(self) -> dict[str, Any]:
        sent = {"function": Snapshot(self.function, for_numba=False).function, "compiled": None, "is_checked": False}
        return vars(self) | sent

    @property
    def arguments(self) -> list[Array]:
        return [np.broadcast_to(values, (self.n_calls, values.shape[1])) for values in self.samples.values]

    @property
    def needs_interpreter(self) -> bool:
        return not (self.is_compiled or self.is_batched)

    def _call(self, columns: Sequence[Array], **keywords: Any) -> Any:
        """The function gets copies, which it may change."""
        if self.compiled:
            return self.compiled.statistic(*map(np.array, columns))
        with np.errstate(all="ignore"):
            typed = (column.astype(dtype) for column, dtype in zip(columns, self.samples.dtypes, strict=True))
            return self.function(*typed, **self.keywords | keywords)

    def _of_data(self) -> None:
        """Set `value`, and the shape of one call's."""
        try:
            returned = [self._call(columns) for columns in zip(*self.arguments, strict=True)]
        except Exception as error:
            given = f"{len(self.samples.values)} 1-D arrays" if len(self.samples.values) > 1 else "a 1-D array"
            advice = ". It is called for each column of a table; for all at once, pass them as samples with paired=True"
            raise ValueError(
                f"the statistic fails on the data, which it gets as {given}: {type(error).__name__}: {error}"
                + advice * (self.n_calls > 1)
            ) from error
        self.own_shape, self.fields = _real(returned[0]).shape, getattr(returned[0], "_fields", ())
        self.value = np.concatenate([self._flat(each, "another column") for each in returned])

    def _choose_compilation(self) -> str:
        compiled, reason, has_jitted = compile_statistic(self.function, self.samples.dtypes, self.keywords)
        if compiled:
            self.compiled, trial = compiled, [each[:, :_TRIAL_ROWS] for each in self.arguments]
            with contextlib.suppress(ValueError):  # Python's error says more
                self._of_data()
                found, self.compiled = self.values(trial), None
                if has_jitted or self.agrees(found, self.values(trial)):
                    self.compiled = compiled
                    return ""
            self.compiled, reason = None, "compiled, it gives other values than in Python"
        self._of_data()
        return reason

    def agrees(self, found: Array, expected: Array | None = None) -> bool:
        """To rounding errors, which for a value near zero go by the size of the data."""
        size = min(1.0, *(float(np.abs(values).max()) for values in self.samples.values))
        return np.allclose(found, self.value if expected is None else expected, 1e-7, 1e-12 * size, equal_nan=True)

    def _flat(self, returned: Any, where: str) -> Array:
        if (array := _real(returned)).shape != self.own_shape:
            raise ValueError(
                f"the statistic changes its shape, from {self.own_shape} for the data to {array.shape} for {where}: "
                "it must always return as many values"
            )
        return array.reshape(-1)

    def values(self, arguments: Sequence[Any], where: str | None = None) -> Array:
        """NaN where the function raises. Another shape is an error if `where` names the rows, and NaN if not."""
        out = np.full((self.n_calls, math.prod(self.own_shape)), np.nan)
        for call, columns in enumerate(zip(*arguments, strict=True)):
            try:
                returned = self._call(columns)
            except MemoryError:
                raise
            except Exception:
                continue
            if where or np.shape(returned) == self.own_shape:
                out[call] = self._flat(returned, where or "a part of it")
        return out.reshape(-1)

    def _batch(self, arguments: Sequence[Array]) -> Array | None:
        """From (calls, resamples, rows) to (values, resamples); None if the function cannot do that."""
        n = arguments[0].shape[1]
        try:
            returned = [_real(self._call(columns, axis=-1)) for columns in zip(*arguments, strict=True)]
        except Exception:
            return None
        is_shaped = all(each.shape == (*self.own_shape, n) for each in returned)
        return np.reshape(returned, (-1, n)) if is_shaped else None

    def _takes_batches(self) -> bool:
        if any(design.is_grouped for design in self.samples.designs):
            return False  # their resamples differ in length
        trials = list(self._resamples(0, 0, 3))
        found = self._batch([np.stack(same, axis=1) for same in zip(*trials, strict=True)])
        expected = [self.values(each, "a resample") for each in trials]
        return found is not None and self.agrees(found.T, np.array(expected))

    def warn_if_slow(self) -> None:
        if not self.is_compiled:
            how = "in batches along its axis, slower" if self.is_batched else "in Python, far slower"
            warn(f"Numba cannot compile the statistic, so the bootstrap runs it {how}: {self.reason}")

    def _names(self) -> tuple[str, ...]:
        labels = next(own for own in self.samples.column_names() if len(own) == self.n_calls)
        if not any(self.samples.is_table):
            labels = [self.title]
        if self.fields and self.own_shape == (len(self.fields),):
            return tuple(f"{label} {name}" if self.n_calls > 1 else name for label in labels for name in self.fields)
        return tuple(label + str(list(at)) * bool(at) for label in labels for at in np.ndindex(self.own_shape))

    def _writers(self, source: Source, more_room: int = 0) -> tuple[Writer, ...]:
        arguments, writers = self.arguments, []
        for design in self.samples.designs:
            columns = np.vstack([arguments[sample] for sample in self.samples.members(design.number)])
            writers.append(new_writer(source.draws(design), design, columns, more_room // len(columns)))
        return tuple(writers)

    def _written(self, writers: Sequence[Writer]) -> list[Array]:
        """For each sample, its rows of the writers' output."""
        return [rows for writer in writers for rows in np.split(writer.out, len(writer.out) // self.n_calls)]

    def _between(self, written: Sequence[Array], first: Array, last: Array) -> list[Array]:
        parts = map(self.samples.part_of, range(len(written)))
        return [rows[:, first[part] : last[part]] for rows, part in zip(written, parts, strict=True)]

    def _resamples(self, seed: int, start: int, stop: int) -> Iterator[list[Array]]:
        written = self._written(writers := self._writers(Source(seed)))
        for _, edges in batches(writers, start, stop):
            yield [rows.copy() for rows in self._between(written, edges[:, 0], edges[:, 1])]

    def cost(self) -> Cost:
        n = self.n_calls * sum(values.shape[1] for values in self.samples.values)
        seconds = 1e-5 * self.n_calls * self.needs_interpreter + (2e-9 if self.is_compiled else 1e-8) * (10 + n)
        return Cost(seconds, sum(map(draws_bytes, self.samples.designs)) + 32 * n)

    def _arrive(self) -> None:
        """On a worker, where something that could not be sent with the function may differ."""
        if self.is_compiled:
            self.compiled = compile_statistic(self.function, self.samples.dtypes, self.keywords).compiled
        if self.is_compiled != bool(self.compiled) or not self.agrees(self.values(self.arguments)):
            raise ValueError(
                "on a worker the statistic gives another value for the same data: it must not be random, "
                "nor read a state that the worker lacks"
            )
        self.is_checked = True

    def evaluator(self, source: Source) -> Evaluator:
        if not self.is_checked:
            self._arrive()
        if self.compiled is None:
            return functools.partial(self._interpret, self._writers(source, 2 * BATCH_VALUES))
        writers = self._writers(source, _WRITTEN_AHEAD)
        writer_of = list(map(self.samples.part_of, range(len(self.samples.values))))
        calls = new_calls(self.compiled.callback.address, self._written(writers), writer_of)

        def evaluate(start: int, stop: int, out: Array, alive: Any = self.compiled) -> None:
            if (replicate := function_block(start, stop, writers, calls, out)) < stop:
                raise ValueError(
                    f"the statistic changes its shape, from {self.own_shape} for the data to another for resample "
                    f"{replicate}: it must always return as many values"
                )

        return evaluate

    def _interpret(self, writers: Sequence[Writer], start: int, stop: int, out: Array) -> None:
        written = self._written(writers)
        for first, edges in batches(writers, start, stop):
            n, found = edges.shape[1] - 1, None
            if self.is_batched:
                whole = self._between(written, edges[:, 0], edges[:, -1])
                found = self._batch([rows.reshape(self.n_calls, n, -1) for rows in whole])
            if found is None:
                each = (self._between(written, edges[:, b], edges[:, b + 1]) for b in range(n))
                found = np.transpose([self.values(rows, f"resample {first + b}") for b, rows in enumerate(each)])
            out[:, first - start : first - start + n] = found

    def _with_rows(self, part: int, rows: Array) -> Array:
        members = self.samples.members(part)
        taken = [[column[rows] for column in own] if i in members else own for i, own in enumerate(self.samples.values)]
        return self.values([own if len(own) == self.n_calls else [*own] * self.n_calls for own in taken])

    def acceleration(self) -> Array:
        parts = []
        for design in self.samples.designs:
            lots = jackknife.few_lots(design)
            parts.append((jackknife.one_by_one(functools.partial(self._with_rows, design.number), lots), lots.bounds))
        with np.errstate(all="ignore"):
            own = ([(values[:, k], bounds) for values, bounds in parts] for k in range(len(self.value)))
            return np.array([jackknife.acceleration_of(each) for each in own])

    def depends_on_order(self, stderr: Array) -> bool:
        """Whether shuffling the rows of each stratum moves the value by more than rounding does."""
        for design in self.samples.designs if not self.samples.block else ():
            unit, rows = np.arange(design.n_rows) if design.unit is None else design.unit, np.empty(design.n_rows, int)
            order = np.argsort(unit)
            rows[order] = order[jackknife.shuffled(np.searchsorted(unit[order], design.bounds))]
            found = self._with_rows(design.number, rows)
            if (np.abs(found - self.value) > 1e-3 * stderr).any() and not self.agrees(found):
                return True
        return False

    def fingerprint(self) -> str:
        """Of what the function does, since its code differs between versions of Python."""
        probes = [self.value, *(self.values(each, "a resample") for each in self._resamples(0, 0, _PROBES))]
        return fingerprint([f"{value:.8g}" for value in np.ravel(probes)])

    def fault(self, seed: int, replicate: int | None) -> str:
        if replicate is None:
            return "the statistic raises, or is NaN or infinite"
        try:
            for columns in zip(*next(self._resamples(seed, replicate, replicate + 1)), strict=True):
                self._call(columns)
        except Exception as error:
            return f"the statistic raises {type(error).__name__}: {error}"
        return "the statistic is NaN or infinite"
