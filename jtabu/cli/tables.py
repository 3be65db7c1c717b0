"""Tables for the terminal."""

from collections.abc import Iterable, Sequence

import numpy as np
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

_MOST_NUMBERS = 64


def print_table(header: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> None:
    """Cells are shown as they are, never read as markup and never cut short."""
    rows = list(rows)
    columns = (Column(Text(name), overflow="fold") for name in header or [""] * len(rows[0]))
    table = Table(*columns, box=None, show_header=header is not None, pad_edge=False)
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    if not console.is_terminal:
        console.width = 120
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def numbers(value: object, separator: str = ", ") -> str:
    """A value or a list of them, to six figures."""
    if isinstance(value, tuple | list | np.ndarray):
        more = [f"... ({len(value)} in all)"] * (len(value) > _MOST_NUMBERS)
        return separator.join([numbers(entry) for entry in value[:_MOST_NUMBERS]] + more)
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
