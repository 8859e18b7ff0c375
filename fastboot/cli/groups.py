"""The columns that divide a table's rows into groups or strata."""

from argparse import Namespace

import numpy as np

from fastboot.cli.data import refuse_gaps
from fastboot.reading.sheet import Sheet


def column_labels(sheet: Sheet, asked: str | None, noun: str) -> list[str] | None:
    """Return each row's label from the column `asked`, or None if no column was asked for.

    An empty cell is an error, which says that every row needs a `noun`: "group" or "stratum".
    """
    if not asked:
        return None
    column = sheet.find(asked)
    labels = list(sheet.cells[column])
    refuse_gaps(sheet, {column: np.array([not label for label in labels])}, f"Every row needs a {noun}")
    return labels


def group_labels(sheet: Sheet, args: Namespace) -> list[str] | None:
    """Return each row's label from the column of --groups, or None without that flag."""
    return column_labels(sheet, args.groups, "group")
