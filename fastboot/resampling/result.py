"""The result of a bootstrap."""

import math
from functools import partial
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._algebra import correlation, row_lengths
from fastboot._errors import UnavailableError, warn, warn_of
from fastboot._result import ByName, Result
from fastboot._types import Array, Values
from fastboot.engine.memory import require_memory
from fastboot.fitting import report
from fastboot.fitting.fit import Fit
from fastboot.fitting.intervals.robust import Robust, robust
from fastboot.fitting.predictions.result import Prediction, shaped
from fastboot.fitting.scatter.new_rows import check_intervals
from fastboot.fitting.view import FitView, view_of
from fastboot.inference.interval import Interval
from fastboot.inputs.groups import Groups
from fastboot.kernels.random.counts import export_counts, new_tile_counts
from fastboot.kernels.random.schemes import SCHEMES
from fastboot.kernels.random.stream import key_from_seed
from fastboot.output import plots
from fastboot.output.notation import general
from fastboot.output.record import derived, saved
from fastboot.output.schema import require, require_groups
from fastboot.output.tables import Report
from fastboot.resampling import intervals, predictions
from fastboot.resampling.curves import BAND_REPLICATES, curves_of
from fastboot.resampling.influence import Influence
from fastboot.resampling.jobs.units import output_of, residual_unit
from fastboot.resampling.mc_error import MonteCarloError
from fastboot.resampling.report import bootstrap_report
from fastboot.resampling.sums import Sums, blend, blend_plus

PLOT_KINDS = "calibration", "parameters", "qq", "influence", "shifts"
_FEW_REPLICATES = 40
_FEW_KEPT = 2000


class Bootstrap(ByName, Result, saved_as="bootstrap"):
    """Refits of resampled data, from `bootstrap`. docs/formulas.md defines each figure."""

    fit: Fit = saved("finite p", of="params")
    replicates: Array = saved("real b p", in_dict=False)  #: (n_kept, parameters); NaN for a degenerate resample
    n_resamples: int = saved("tally")
    scheme: str
    seed: int
    _cluster: Array | None = saved("count n")
    _sums: Sums
    _group_names: tuple[str, ...] | None = None
    _escapes: Array | None = saved(
        "real e p", default=None
    )  # where the kept searches that found no minimum were heading
    _ALSO_IN_DICT = "names mean cov stderr r632 r632_plus rboot mc_error=_mc_error interval=_percentile robust_interval=_robust_interval influence n_degenerate n_kept n_groups corr reduced_mse=_linear_reduced_mse"

    @property
    def _view(self) -> FitView:
        return view_of(self.fit)

    def _check_loaded(self) -> None:
        sums, n, is_failed = self._sums, self.fit.n, np.isnan(self.replicates)
        require(self.scheme in SCHEMES, f"scheme cannot be {self.scheme!r:.40}")
        require(self.scheme == "parametric" or not self._view.why_rows_depend, "its scheme needs independent rows")
        shape = n * (self.scheme == "pairs"), len(self._view.free)
        require(sums.shift_sum.shape == shape, "its sums are not those of its fit and scheme")
        require(max(sums.n, self.n_kept) <= self.n_resamples, "it has more replicates than resamples")
        require((is_failed == is_failed[:, :1]).all() and not np.isinf(self.replicates).any(), "a replicate is broken")
        if self._cluster is not None:
            require(self.scheme in ("pairs", "wild"), f"the {self.scheme} scheme has no groups")
            require_groups(self._cluster, n, self._group_names)

    def _named_values(self) -> tuple[tuple[str, ...], Array]:
        return self.names, self.mean

    @property
    def names(self) -> tuple[str, ...]:
        return self.fit.names

    @property
    def n_degenerate(self) -> int:
        """Resamples that did not determine every parameter. No figure includes them."""
        return self.n_resamples - self._sums.n

    @property
    def n_kept(self) -> int:
        return len(self.replicates)

    @property
    def n_groups(self) -> int | None:
        return None if self._cluster is None else int(self._cluster.max()) + 1

    @property
    def _groups(self) -> Groups | None:
        if self._cluster is None:
            return None
        firsts = () if self._group_names else np.unique(self._cluster, return_index=True)[1]  # format 1 has no names
        return Groups(self._cluster, self._group_names or tuple(f"with {self._view.sample.label(at)}" for at in firsts))

    @derived
    def _shift(self) -> Array:
        return residual_unit(self._view) * self._sums.mean

    @derived
    def _spread(self) -> Array:
        return residual_unit(self._view) * self._sums.spread

    @derived
    def _factor(self) -> Array:
        return self._view.root @ self._spread

    @derived
    def mean(self) -> Array:
        return self.fit.params + self._view.root @ self._shift

    @derived
    def cov(self) -> Array:
        return self._factor @ self._factor.T

    @derived
    def stderr(self) -> Array:
        return row_lengths(self._factor)

    @derived
    def corr(self) -> Array:
        return correlation(self._factor)

    @property
    def reduced_mse(self) -> float:
        """The fit's `reduced_mse`, but of the mean curve: what `predict` adds to the variance of that curve."""
        return self._sse_of_mean / self._view.residual_dof

    @property
    def _linear_reduced_mse(self) -> float:
        if self._view.estimator is None:
            raise UnavailableError("to_dict() must do without a nonlinear model, which a saved file does not hold")
        return self.reduced_mse

    def _require_pairs(self, what: str) -> None:
        if self.scheme != "pairs":
            raise UnavailableError(f"{what} needs scheme='pairs': the {self.scheme} scheme leaves no row out")

    @derived
    def r632(self) -> float:
        """The .632 estimate of the rms prediction error."""
        self._require_pairs("R632")
        return blend(self.fit.rmse**2, self._sums.out_of_bag)

    @derived
    def r632_plus(self) -> float:
        """The .632+ estimate, which leans further on the out-of-bag error as a model overfits."""
        self._require_pairs("R632+")
        y, mse = self._view.sample.y, self.fit.rmse**2
        no_information = float(y.var() + (y - self.fit.residuals).var() + self.fit.residuals.mean() ** 2)
        return blend_plus(mse, self._sums.out_of_bag, no_information)

    @derived
    def _sse_of_mean(self) -> float:
        return predictions.sse_of_mean(self)

    @derived
    def rboot(self) -> float:
        """The plain bootstrap estimate: the rms error of the replicates on all rows. It is optimistic."""
        return math.sqrt(curves_of(self).mean_squared_error())

    @property
    def mc_error(self) -> MonteCarloError:
        """How far `mean`, `cov`, `stderr` and `r632` would move with another seed."""
        warn_of(self._mc_error._notes())
        return self._mc_error

    @derived
    def _mc_error(self) -> MonteCarloError:
        free, cov, n = np.ix_(*[self._view.free] * 2), np.zeros_like(self.cov), self._sums.n
        cov[free] = self._sums.cov_error(self.cov[free], output_of(self._view).scale)
        return MonteCarloError(
            names=self.names,
            mean=self.stderr / math.sqrt(n) if n > 1 else np.diag(cov).copy(),
            cov=cov,
            stderr=np.diag(cov) / np.where(self.stderr > 0, 2 * self.stderr, 1.0),
            _r632=self._sums.r632_error(self.r632) if hasattr(self, "r632") else None,
            unsettled=("mean", "cov", "stderr") * (self._sums.cov_wildness > 1)
            + ("r632",) * (self._sums.r632_wildness > 1),
        )

    def counts(self, start: int = 0, stop: int | None = None) -> Array:
        """How often each row is in resamples `start` to `stop` − 1, drawn again from the seed."""
        self._require_pairs("counts()")
        start = _checks.whole_number(start, "start", 0, self.n_resamples)
        stop = self.n_resamples if stop is None else _checks.whole_number(stop, "stop", start, self.n_resamples)
        require_memory(8 * (stop - start) * self.fit.n, "this table of counts", "ask for fewer resamples at once")
        out = np.empty((stop - start, self.fit.n), np.int64)
        export_counts(key_from_seed(self.seed), start, new_tile_counts(self.fit.n, self._cluster), out)
        return out

    @derived
    def _n_usable(self) -> int:
        return self.n_kept - (self.n_degenerate and int(np.count_nonzero(np.isnan(self.replicates[:, 0]))))

    def _require_replicates(self) -> None:
        if not self._n_usable:
            raise UnavailableError("this needs replicates, and none was kept: raise keep")

    def _few_kept_notes(self) -> list[str]:
        note = f"This uses only the {self.n_kept:,} replicates that were kept, of {self.n_resamples:,}: raise keep."
        return [note] * bool(self.n_kept < min(self.n_resamples, _FEW_KEPT) and self.fit.dse)

    def _first(self, count: int | None) -> Array:
        """The valid replicates among the first `count`."""
        self._require_replicates()
        if self._n_usable < _FEW_REPLICATES and self.fit.dse:
            warn(f"this rests on only {self._n_usable} replicates: raise n_resamples or keep")
        elif count is None or count > self.n_kept:
            warn_of(self._few_kept_notes())
        kept = self.replicates[:count]
        return kept if self._n_usable == self.n_kept else kept[~np.isnan(kept[:, 0])]

    @derived
    def _robust(self) -> Robust:
        return robust(self._view, self._cluster)

    @derived
    def _ratios(self) -> Array:
        return intervals.studentized_ratios(self)

    def _percentile(self) -> Interval:
        return intervals.interval_of(self, 0.95, "percentile")[0]

    def _robust_interval(self) -> Interval:
        return intervals.interval_of(self, 0.95, "robust")[0]

    def interval(self, level: float = 0.95, method: str = "percentile") -> Interval:
        """A confidence interval for each parameter.

        "percentile", "basic", "normal" and "bca" need many rows or groups. "robust", which the report shows, and
        "studentized" hold with few too. docs/intervals.md has the coverage of each.
        """
        level, method = _checks.probability(level), _checks.choice(method, "method", intervals.METHODS)
        found, doubts = intervals.interval_of(self, level, method)
        warn_of(doubts)
        return found

    def influence(self) -> Influence:
        """Each row's or group's pull on the parameters and the curve, from the replicates that leave it out."""
        self._require_pairs("influence()")
        return self._influence

    @derived
    def _influence(self) -> Influence:
        return Influence._of(self._view, self._sums, self._groups)

    def predict(
        self, x: Values, *, level: float = 0.95, u: Values = None, method: str = "t", u_x: Values = None
    ) -> Prediction:
        """Predict y at `x` from the mean curve.

        Parameters
        ----------
        u : the new measurement's own uncertainty; by default it is like the data's.
        method : "t" takes the scatter as normal; "bootstrap" gives it the shape of the residuals.
        u_x : the standard uncertainty of the new `x`, as for `Fit.predict`.
        """
        is_resampled = _checks.choice(method, "method", ("t", "bootstrap")) == "bootstrap"
        predict, u = predictions.by_resampling if is_resampled else predictions.by_t, self._view.sample.new_u(u)
        with np.errstate(over="ignore", invalid="ignore"):
            found = predict(self, *self._view.inputs(x), level, u, u_x)
        warn_of(intervals.doubts_of_percentiles(self, found.level, "this prediction interval", is_diluted=True))
        check_intervals(self._view, u, found.u)
        return found

    def coverage(self, level: float = 0.95, *, u: Values = None) -> float:
        """The share of the fitted rows inside the intervals of `predict(x, level=level, u=u)`.

        Those rows made the fit, so it is optimistic; `Fit.validate` holds them out.
        """
        sample = self._view.sample
        u = sample.new_u(u)
        found = predictions.by_t(self, sample.x, (len(sample),), level, u, sample.u_x)
        check_intervals(self._view, u, found.u)
        return float(found._holds(sample.y).mean())

    def band(self, x: Values, level: float = 0.95) -> Interval:
        """The confidence band of the curve alone: percentiles of the replicates' values at each `x`."""
        level, (inputs, shape) = _checks.probability(level), self._view.inputs(x)
        low, high = (shaped(end, shape) for end in predictions.band(self, inputs, level))
        warn_of(intervals.doubts_of_percentiles(self, level, "this band"))
        names = tuple(", ".join(general(value, 12) for value in np.ravel(point)) for point in inputs)
        return Interval(names=names, low=low, high=high, level=level, method="percentile")

    def _report(self, interval: Interval | None = None) -> Report:
        return bootstrap_report(self, interval or self._robust_interval())

    def plot(self, ax: Any = None, *, kind: str = "calibration", level: float = 0.95, parameters: Any = None) -> Any:
        """Takes the Axes to draw on. Returns the main one, or an array of them if each parameter has its own.

        Parameters
        ----------
        kind : the "calibration" with its bands and residuals; histograms of the "parameters", or their "qq" plots;
            the rows' "influence" on the curve, or their "shifts" of each parameter.
        parameters : the names, positions or slice of those to draw; by default all that were fitted.
        """
        kind = _checks.choice(kind, "kind", PLOT_KINDS)
        if kind in ("calibration", "influence") and parameters is not None:
            raise ValueError("parameters goes with kind='parameters', 'qq' or 'shifts'")
        if kind == "calibration":
            return report.calibration_plot(
                self._view, partial(predictions.by_t, self), partial(predictions.band, self), ax, level
            )
        if kind in ("influence", "shifts"):
            return self.influence().plot(ax, kind=kind, parameters=parameters)
        chosen, kept = (
            report.chosen_parameters(parameters, self.names, self._view.free),
            self._first(10 * BAND_REPLICATES),
        )
        draw, gaussians = (
            plots.quantiles if kind == "qq" else plots.histograms,
            (self.fit.params[chosen], self.fit.stderr[chosen]),
        )
        return draw(ax, [self.names[j] for j in chosen], kept.T[chosen], *gaussians)
