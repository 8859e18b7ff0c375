"""These are the ways in which people save a table. Each takes rows of text, header first, and gives bytes."""

import csv
import io
import re
from decimal import Decimal

import openpyxl
import xlsxwriter

NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


def delimited(rows, delimiter=",", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return out.getvalue()


def respelled(rows, spell):
    return [rows[0], *([spell(cell) if NUMBER.fullmatch(cell) else cell for cell in row] for row in rows[1:])]


def with_commas(rows):
    return respelled(rows, lambda cell: cell.replace(".", ","))


def aligned(rows):
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return "".join("".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) + "\n" for row in rows)


def workbook(rows, title=(), as_text=False):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in (*title, *(rows if as_text else respelled(rows, float))):
        book.active.append(row)
    book.save(out)
    return out.getvalue()


TEXTS = {
    "windows lines": lambda rows: delimited(rows, end="\r\n"),
    "old mac lines": lambda rows: delimited(rows, end="\r"),
    "all quoted": lambda rows: delimited(rows, quoting=csv.QUOTE_ALL),
    "tabs": lambda rows: delimited(rows, "\t"),
    "semicolons": lambda rows: delimited(rows, ";"),
    "bars": lambda rows: delimited(rows, "|"),
    "excel hint": lambda rows: "sep=;\n" + delimited(rows, ";"),
    "decimal commas": lambda rows: delimited(with_commas(rows), ";"),
    "decimal commas and tabs": lambda rows: delimited(with_commas(rows), "\t"),
    "decimal commas, quoted": lambda rows: delimited(with_commas(rows)),
    "decimal commas, aligned": lambda rows: aligned(with_commas(rows)),
    "spaces, quoted labels": lambda rows: delimited(rows, " "),
    "aligned": aligned,
    "titles and comments": lambda rows: (
        'Table 2, revised 2021\n# a "note, 1\n\n' + delimited(rows[:4]) + "# checked\n" + delimited(rows[4:])
    ),
    "padded title": lambda rows: delimited([["Results", *[""] * (len(rows[0]) - 1)], *rows], ";"),
    "title, aligned": lambda rows: "Run 5 of 12\n\n" + aligned(rows),
    "header as comment": lambda rows: "# " + delimited(rows, " "),
    "trailing comments": lambda rows: "".join(
        line + ("  % checked, 2 times" if number % 2 else "") + "\n"
        for number, line in enumerate(delimited(rows, " ").splitlines())
    ),
    "footnote": lambda rows: delimited(rows) + "\nSource: our own work, 2021\n",
    "empty rows": lambda rows: delimited([*rows[:3], [], [""] * len(rows[0]), *rows[3:], []]),
    "trailing delimiter": lambda rows: delimited([[*row, ""] for row in rows]),
    "names in capitals, spaced": lambda rows: delimited([[f" {name.upper()} " for name in rows[0]], *rows[1:]]),
    "unicode minus": lambda rows: delimited(respelled(rows, lambda cell: cell.replace("-", "−"))),
    "fortran exponents": lambda rows: delimited(respelled(rows, lambda cell: f"{Decimal(cell):E}".replace("E", "D"))),
}
FORMS = {
    **{name: lambda rows, write=write: write(rows).encode() for name, write in TEXTS.items()},
    **{
        name: lambda rows, name=name: ("# µ, in °C\n" + delimited(rows)).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "xlsx": workbook,
    "xlsx with a title": lambda rows: workbook(rows, [["Results"], []]),
    "xlsx with a margin": lambda rows: workbook([[""] * 5 + row for row in rows]),
    "xlsx as text": lambda rows: workbook(rows, as_text=True),
}


def written_by_xlsxwriter(rows):
    """A cell may be a formula, or a formula and its result."""
    out = io.BytesIO()
    with xlsxwriter.Workbook(out) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write_formula(i, j, cell[0], None, cell[1]) if isinstance(cell, tuple) else sheet.write(
                    i, j, cell
                )
    return out.getvalue()
