"""What a paper's module gives for each entry of its tables.

A module is named for its paper, and has ``TABLES: dict[int, Compute]``, with a function for each table.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

from validation_data import read_table

# One entry as text: its model, its quantity and the printed value.
Row = Mapping[str, str]
# These columns come from the independent recomputation, so a paper's module never sees them.
HIDDEN = ("recomputed", "status", "comment", "exact_mean_delay", "approximate_mean_delay", "fit_case")


class Value(NamedTuple):
    """Our value of an entry, where a plain float does not say enough."""

    value: float
    # The absolute error of our computation, where it can exceed 1e-10 of the value.
    error: float = 0.0
    # The standard error of our own simulation.
    standard_error: float = 0.0
    # For an entry that the paper simulated, the standard error of the printed number.
    printed_standard_error: float = 0.0
    # The last place of the printed number, where its text does not show it, as with 3400 to two digits.
    printed_unit: float = 0.0


# The flag asks for simulations of the paper's own length. None marks an entry that is not a computable
# quantity, such as one read off a plot.
Compute = Callable[[Row, bool], float | Value | None]


@cache
def entries(paper: str, table: int) -> tuple[Row, ...]:
    """The rows of a table as a paper's module sees them, for entries that start from printed ones."""
    rows = read_table(paper, f"table_{table}")
    return tuple({name: text for name, text in row.items() if name not in HIDDEN} for row in rows)
