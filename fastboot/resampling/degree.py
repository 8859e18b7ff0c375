"""Choosing a polynomial's degree by its prediction error."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fastboot import _checks
from fastboot._errors import counted, listing
from fastboot._result import Result, keeps_cautions
from fastboot._spelling import argument
from fastboot._types import Array, FilePath, Values
from fastboot.cautions.caution import Caution, warn_of
from fastboot.cautions.replicates import could_change_choice, degenerate_resamples, not_settled
from fastboot.engine.checkpoint import fingerprint
from fastboot.engine.job import Chain
from fastboot.engine.run import Settings, checked_resamples, run
from fastboot.fitting.fit import rows_of
from fastboot.fitting.linear.fits import fit_sample
from fastboot.fitting.linear.problem import LinearRecipe
from fastboot.inputs.sample import read_sample
from fastboot.output import plots
from fastboot.output.notation import general, settled
from fastboot.output.record import derived, saved
from fastboot.output.schema import require
from fastboot.output.tables import Number, Report, Table, numbers
from fastboot.resampling.jobs.choice import job_for
from fastboot.resampling.sums import Sums, blend


class DegreeSelection(Result, saved_as="degree selection"):
    """The prediction error of each degree, from `select_degree`."""

    degrees: tuple[int, ...] = saved("count d")  #: The degrees that were tried. Each array has an entry for each.
    rmse: Array = saved("size d")  #: The root mean square residual of the fit to all rows.
    r632: Array = saved("size d")  #: The .632 estimate of the prediction error.
    mc_error: Array = saved("spread d")  #: The Monte Carlo standard error of `r632`.
    n_degenerate: Array = saved("count d")  #: The number of resamples that did not determine the fit.
    resolution: float | None = saved("positive")  #: Errors that round to the same multiple of this count as tied.
    n_resamples: int = saved("tally")  #: The number of resamples that were drawn.
    n_dropped: int = saved("count")  #: The number of rows that were dropped for missing values.
    seed: int  #: The seed that draws the same resamples again.
    _wildness: Array | None = saved("spread d", default=None)  # It exceeds 1 where R632 has not settled.
    _ALSO_IN_DICT = "is_settled best"

    def _check_loaded(self) -> None:
        require(self.degrees and not np.isnan(self.mc_error).any(), "it has no degree, or one without an error")

    @property
    def is_settled(self) -> Array:
        """Whether each R632 has settled. If a few near-singular resamples dominate it, `mc_error` is too small."""
        return np.ones(len(self.degrees), bool) if self._wildness is None else self._wildness <= 1

    @derived
    def best(self) -> int:
        """The lowest degree that ties the smallest R632, at `resolution` or within a settled Monte Carlo error."""
        least, error = self.r632.argmin(), self.mc_error * self.is_settled
        ties = self.r632 - self.r632[least] <= 2 * np.hypot(error, error[least])
        if self.resolution:
            steps = np.floor(self.r632 / self.resolution + 0.5)
            ties |= steps == steps[least]
        return int(np.array(self.degrees)[ties].min())

    def _deferred_checks(self) -> list[Caution]:
        # Files of earlier formats kept no cautions, but hold enough to find this one again.
        return [] if self._cautions else _unsettled_choice(self)

    def _report(self) -> Report:
        columns: dict[str, Iterable[str]] = {
            "degree": numbers(self.degrees, str),
            "RMSE": numbers(self.rmse, lambda value: general(value, 4)),
            "R632": [Number(settled(*pair)) for pair in zip(self.r632, self.mc_error, strict=True)],
            "MC error": numbers(self.mc_error, lambda value: general(value, 1)),
            "degenerate": numbers(self.n_degenerate, "{:,}".format),
            "": list(map(self._remark, self.degrees, self.is_settled)),
        }
        title = f"Degree selection: {self.n_resamples:,} resamples, seed {self.seed}"
        dropped = [f"Dropped {counted(self.n_dropped, 'row')} for missing values."] if self.n_dropped else []
        return [title, *dropped, Table.of(columns)]

    def _remark(self, degree: int, is_settled: bool) -> str:
        remarks = ["best"] if degree == self.best else []
        return ", ".join(remarks if is_settled else [*remarks, "not settled"])

    def plot(self, ax: Any = None) -> Any:
        """Draw R632 and the RMSE against the degree, on `ax` or on a new Axes, and return that Axes."""
        return plots.degrees(ax, np.array(self.degrees), self.rmse, self.r632, self.best)


def _unsettled_choice(selection: DegreeSelection, alternative: str = "") -> list[Caution]:
    """Return a caution if an R632 that has not settled could have changed the best degree."""
    if selection._wildness is None:
        return []
    degrees, excess = np.array(selection.degrees), selection.r632 - selection.r632.min()
    if not could_change_choice(selection._wildness, excess, selection.mc_error, degrees == selection.best):
        return []
    figure = f"R632 at degree {listing(degrees[~selection.is_settled])}"
    return not_settled([figure], f"The best degree, {selection.best}, is in doubt{alternative}")


@keeps_cautions
def select_degree(
    x: Values,
    y: Values,
    n_resamples: int = 10_000,
    *,
    degrees: Iterable[int] = (1, 2, 3, 4),
    u: Values = None,
    resolution: float | None = None,
    nan_policy: str = "raise",
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> DegreeSelection:
    """Compare polynomials by R632, all on the same resamples.

    Parameters
    ----------
    x, y : one value for each row.
    n_resamples : the number of resamples.
    degrees : the degrees to try.
    u : standard uncertainty of `y`. With it the fits are weighted.
    resolution : errors that round to the same multiple of this count as tied.
    nan_policy : "raise", or "omit" to drop incomplete rows.
    rng, workers, executor, checkpoint, progress : as for `bootstrap`.

    Returns
    -------
    A `DegreeSelection`, with each degree's errors and the `best` one.

    >>> import numpy as np
    >>> x = np.linspace(0, 3, 30)
    >>> select_degree(x, x**2 + 0.1 * np.sin(40 * x), rng=1).best
    2
    """
    tried = _checks.whole_numbers(degrees, "degrees", 0, _checks.MAX_DEGREE)
    resolution = None if resolution is None else _checks.positive(resolution, "resolution")
    n_resamples = checked_resamples(n_resamples)
    settings = Settings.checked(rng, workers, executor, checkpoint, progress)
    sample = read_sample(x, y, u, nan_policy, own_units=True)
    if sample.x.ndim != 1:
        raise ValueError(f"x must be one column of numbers, but has shape {sample.x.shape}")
    method = "ordinary" if sample.u is None else "weighted"
    fits = [fit_sample(sample, LinearRecipe(degree=degree, center=True, method=method)) for degree in tried]
    chain = Chain([job_for(rows_of(fit)) for fit in fits])

    def identity() -> dict[str, str]:
        return {"data": sample.fingerprint(), "options": fingerprint("select_degree", tried)}

    totals, _, seed = run(chain, n_resamples, 0, settings, identity)
    sums = [Sums.of(part, len(sample), degree + 1) for part, degree in zip(chain.split(totals), tried, strict=True)]
    if unseen := [degree for degree, part in zip(tried, sums, strict=True) if not part.times_out.all()]:
        raise ValueError(
            f"at degree {listing(unseen)} some rows were never out of bag in a resample that determines the fit: "
            f"raise {argument('n_resamples')}, or leave out the highest degrees"
        )
    n_degenerate = n_resamples - np.array([part.n for part in sums])
    counts = {f"at degree {degree}": int(count) for degree, count in zip(tried, n_degenerate, strict=True)}
    warn_of(degenerate_resamples(counts, n_resamples, "they have too few distinct x, and R632 is too low there"))
    r632 = [blend(fit.rmse**2, part.out_of_bag) for fit, part in zip(fits, sums, strict=True)]
    selection = DegreeSelection(
        degrees=tried,
        rmse=np.array([fit.rmse for fit in fits]),
        r632=np.array(r632),
        mc_error=np.array([part.r632_error(value) for part, value in zip(sums, r632, strict=True)]),
        n_degenerate=n_degenerate,
        resolution=resolution,
        n_resamples=n_resamples,
        n_dropped=sample.n_dropped,
        seed=seed,
        _wildness=np.array([part.r632_wildness for part in sums]),
    )
    if not selection.is_settled.all():
        by_rloo = min(fits, key=lambda fit: getattr(fit, "rloo", np.inf)).degree
        warn_of(_unsettled_choice(selection, f"; RLOO picks {by_rloo}"))
    return selection
