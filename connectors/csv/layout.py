"""Finds the header among a file's first rows, and knows what the rows below it look like."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from connectors.tables.cells import clean, filled
from connectors.tables.records import Row
from syncd.connector import SourceError, field_name

HEAD_ROWS = 250
_LONGEST_LABEL = 500


class Wanted(NamedTuple):
    """The columns that a header should have, by `field_name`."""

    columns: Sequence[str] = ()
    """Those that the source's settings name, the key first."""
    names: Collection[str] = ()
    """Those that the job reads."""
    key_is_one_column: bool = False


def names_in(cells: Sequence[str]) -> list[str]:
    return [field_name(cell[:_LONGEST_LABEL]) for cell in cells]


def shape(cell: str) -> str:
    """What kind of text a cell holds: `E1042` and `E7` are both `A9`."""
    kinds = (
        "9" if char.isdigit() else "A" if char.isupper() else "a" if char.isalpha() else char
        for char in clean(cell)[:60]
    )
    return re.sub(r"(.)\1+", r"\1", "".join(kinds))


def usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it."""
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths.items(), key=lambda entry: (entry[1], entry[0]), default=(0, 0))


def find_header(rows: Sequence[Row], wanted: Wanted) -> int:
    """The header's index in `rows`, none of which is blank. Titles and export details may come first."""
    sizes = [filled(cells) for _, cells in rows]
    known = {*wanted.columns, *wanted.names}
    matches = {}
    for index, (_, cells) in enumerate(rows):
        if wanted.columns and wanted.columns[0] in (names := names_in(cells)):
            matches[index] = len(known.intersection(names))
    if matches:
        # "Sorted by, id" above the table names the key too.
        widest = max(sizes[index] for index in matches)
        return max(matches, key=lambda index: (matches[index], sizes[index] * 4 >= widest * 3))
    width, _ = usual_width(rows)
    fullest = max(size for size, (_, cells) in zip(sizes, rows, strict=True) if len(cells) == width)
    # A wide table may have one column without a name.
    return next(index for index, size in enumerate(sizes) if size >= fullest - (fullest > 3))


def refuse_rows_above(rows: Sequence[Row], header: int, wanted: Wanted, prefix: str) -> None:
    """Sorting a sheet can move its header down. The people above it must not pass for a title."""
    number, labels = rows[header]
    names = names_in(labels)
    if not header or not wanted.columns or wanted.columns[0] not in names:
        return
    key = names.index(wanted.columns[0])
    below = {tuple(map(shape, cells)) for _, cells in rows[header + 1 : header + 50]}
    for above, cells in rows[:header]:
        shapes = list(map(shape, cells))
        if len(shapes) < len(labels) - 1 or key >= len(shapes) or not shapes[key]:
            continue
        if not below and filled(cells) * 2 <= filled(labels):
            continue
        if not below or any(_alike(shapes, other, key) for other in below):
            raise SourceError(
                f"{prefix}{above} looks like data, but stands above the header ({prefix}{number}). "
                "Move the header to the top."
            )


def _alike(shapes: Sequence[str], other: Sequence[str], key: int) -> bool:
    same = sum(1 for one, two in zip(shapes, other, strict=False) if one and one == two)
    most = same > 1 and same * 2 > filled(other)
    return most and (same > 2 or list(other[key : key + 1]) == [shapes[key]])
