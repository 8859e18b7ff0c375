"""The columns that divide a table's rows into groups or strata."""

from argparse import Namespace

import numpy as np

from fastboot.cli.data import refuse_gaps
from fastboot.reading.sheet import Sheet


def column_labels(sheet: Sheet, args: Namespace, flag: str = "groups", noun: str = "group") -> list[str | None] | None:
    """Return each row's label from the column that a flag names, or None if the flag was not given.

    An empty cell is an error, which says that every row needs a `noun`. But a row that is dropped for its gaps needs
    no label, so if rows may be dropped, the label is None and the library decides.
    """
    if not (asked := getattr(args, flag)):
        return None
    column = sheet.find(asked)
    labels = [label or None for label in sheet.cells[column]]
    if not (args.drop_missing or getattr(args, "pairwise", False)):
        refuse_gaps(sheet, {column: np.array([label is None for label in labels])}, f"Every row needs a {noun}")
    return labels
