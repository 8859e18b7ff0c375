"""Whether a scale factor's residuals are normal."""

from fastboot._result import Result
from fastboot._types import Array
from fastboot.output.notation import general
from fastboot.output.record import saved
from fastboot.output.tables import Number, Report, Table

_SHAPIRO_ROWS = 5000  # With more rows, the p-value of the Shapiro–Wilk test is unreliable.


class Normality(Result, saved_as="normality"):
    """A test of the standardised residuals against the normal law."""

    test: str  #: The name of the test: "Shapiro-Wilk", or "D'Agostino-Pearson" above 5,000 rows.
    p_value: float = saved("real")  #: The probability that normal residuals would look at least this far from normal.
    skewness: float = saved("real")  #: The skewness of the residuals, which is 0 for the normal law.
    #: Their kurtosis less 3. It is positive for tails that are longer than the normal law's.
    excess_kurtosis: float = saved("real")

    def _main_table(self) -> Table:
        figures = {"p": self.p_value, "skewness": self.skewness, "excess kurtosis": self.excess_kurtosis}
        return Table.row({"test": self.test} | {title: Number(general(value, 2)) for title, value in figures.items()})

    def _report(self) -> Report:
        verdict = "are not normal, so check the coverage" if self.p_value < 0.05 else "are consistent with a normal law"
        return [
            f"Normality: the residuals {verdict} ({self.test} p = {general(self.p_value, 2)}, "
            f"skewness {self.skewness:.2f}, excess kurtosis {self.excess_kurtosis:.2f})."
        ]


def normality_of(residuals: Array) -> Normality:
    """Test standardised residuals against the normal law."""
    from scipy import stats

    is_few = len(residuals) <= _SHAPIRO_ROWS
    return Normality(
        test="Shapiro-Wilk" if is_few else "D'Agostino-Pearson",
        p_value=float((stats.shapiro if is_few else stats.normaltest)(residuals).pvalue),
        skewness=float(stats.skew(residuals)),
        excess_kurtosis=float(stats.kurtosis(residuals)),
    )
