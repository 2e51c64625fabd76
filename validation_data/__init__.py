"""Published tables and independently computed reference values, as CSV files."""

import csv
from importlib.resources import files

__all__ = ["read_table"]


def read_table(source: str, name: str) -> list[dict[str, str]]:
    """The rows of one table, as text: for example ``read_table("reference", "waiting_times")``."""
    with (files(__name__) / source / f"{name}.csv").open(encoding="utf-8") as table:
        return list(csv.DictReader(table))
