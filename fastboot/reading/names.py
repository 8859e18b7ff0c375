"""How the columns that a user asks for are matched to a table's header."""

import difflib
import unicodedata
from collections.abc import Sequence

from fastboot._errors import listing
from fastboot._spelling import Placeholder, argument
from fastboot.reading.cells import is_number


def folded(name: str) -> str:
    """Return a name in a form that ignores its case, its spacing and variants of Unicode characters."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").replace("−", "-").casefold().split())


def n_named(cells: Sequence[str], wanted: Sequence[str]) -> int:
    """Count the wanted names that are among the cells, which may be those of a comment."""
    names = {folded(name) for name in wanted if not is_number(name.strip())}
    return len(names & {*map(folded, cells), *(folded(cell.lstrip("#%!/ ")) for cell in cells[:1])})


def one_line(text: str) -> str:
    """Return a text with its line breaks replaced by spaces."""
    return text.replace("\n", " ")


def find_column(
    asked: str, header: Sequence[str] | None, positions: Sequence[int], aliases: Sequence[Sequence[str]] = ()
) -> int:
    """Find a column by its exact name, then in any case and spacing, then by its position in the file, from 1.

    `aliases` are other rows of names for the same columns.
    """
    for names in (header or (), *aliases):
        for same in (str, folded):
            found = [column for column, name in enumerate(names) if same(name) == same(asked)]
            if len(found) > 1:
                full = [header[j] for j in found] if header and names is not header else []
                remedy = f"one of {listing(map(repr, full))}" if len(set(full)) > 1 else "the number"
                raise ValueError(
                    f"columns {listing(positions[j] for j in found)} are all named {asked!r}: give {remedy}"
                )
            if found:
                return found[0]
    if asked.strip().isdecimal() and 1 <= int(asked) <= positions[-1]:
        if int(asked) not in positions:
            raise ValueError(f"column {int(asked)} is empty: the table is in columns {listing(positions, 30)}")
        return positions.index(int(asked))
    if header is None:
        give_header = argument("header", Placeholder("LINE"))
        give_delimiter = argument("delimiter", Placeholder("NAME"))
        raise ValueError(
            f"there is no column {asked!r}: no header line names all {len(positions)} columns, so give a number from "
            f"{positions[0]} to {positions[-1]} (or {give_header}, or {give_delimiter} if that count is wrong)"
        )
    by_fold = {folded(name): name for name in header}
    close = difflib.get_close_matches(folded(asked), by_fold, 1, 0.4)
    hint = f" Did you mean {by_fold[close[0]]!r}?" if close else ""
    raise ValueError(f"there is no column {asked!r}.{hint} The columns are: {listing(header, 60)}")
