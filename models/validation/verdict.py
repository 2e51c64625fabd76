"""Judges one entry: our value against the printed one, and against the independent recomputation."""

import math
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from .entry import HIDDEN, Row, Value

# Relative. `recomputed` is rounded to ten digits, which alone moves it by up to 5e-10.
TOLERANCE = 1e-9
# Our own error estimate counts as well, but excuses no more than this: a vague value must not pass.
LARGEST_GAP = 1e-7
STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Entry:
    """One entry of a published table.

    Attributes
    ----------
    case
        The row's parameters, as text.
    printed
        What the paper prints, as text.
    value
        Our value, or None if the entry is not a computable quantity or its computation failed.
    standard_error
        That of `value`, if it comes from our own simulation; otherwise None.
    recomputed
        The value from an independent implementation, or None if there is none.
    agrees
        Whether `value` agrees with `recomputed`; None without one.
    verdict
        How the printed value compares with ours: "matches" or "differs"; for simulated entries, "within
        sampling error", "outside sampling error" or "sampling error unknown"; or else "not computable",
        "illegible" or "failed".
    status, comment
        What `validation_data` says of the printed value. They are model-labelled. If the computation failed,
        the comment is the reason.
    """

    paper: str
    table: int
    case: dict[str, str]
    quantity: str
    printed: str
    value: float | None
    standard_error: float | None
    recomputed: float | None
    agrees: bool | None
    verdict: str
    status: str
    comment: str


def judge(paper: str, table: int, row: Row, result: float | Value | Exception | None) -> Entry:
    failed = isinstance(result, Exception)
    if result is None or isinstance(result, Exception):
        ours = None
    else:
        ours = result if isinstance(result, Value) else Value(float(result))
    recomputed = float(row["recomputed"]) if row["recomputed"] else None
    return Entry(
        paper,
        table,
        {name: text for name, text in row.items() if name not in (*HIDDEN, "quantity", "printed")},
        row["quantity"],
        row["printed"],
        None if ours is None else float(ours.value),
        float(ours.standard_error) if ours and ours.standard_error else None,
        recomputed,
        None if recomputed is None else _agrees(ours, recomputed),
        "failed" if failed else _verdict(row, ours),
        row["status"],
        f"{type(result).__name__}: {result}" if failed else row["comment"],
    )


def _agrees(ours: Value | None, recomputed: float) -> bool:
    if ours is None or not math.isfinite(recomputed):
        return ours is not None and ours.value == recomputed
    gap, size = abs(ours.value - recomputed), abs(recomputed)
    return bool(gap <= TOLERANCE * size + ours.error and gap <= LARGEST_GAP * size)


def _verdict(row: Row, ours: Value | None) -> str:
    if ours is None:
        return "not computable"
    try:
        printed = Decimal(row["printed"].strip("*%≈"))
    except InvalidOperation:
        return "illegible"
    if not printed.is_finite():
        return "matches" if float(printed) == ours.value else "differs"
    gap = abs(float(printed) - ours.value)
    # The papers round some entries and truncate others, so one unit of the last printed place is allowed.
    unit = (ours.printed_unit or 10.0 ** int(printed.as_tuple().exponent)) * (1 + TOLERANCE)
    if row["status"] != "simulated":
        return "matches" if gap <= unit + STANDARD_ERRORS * ours.standard_error else "differs"
    spread = math.hypot(ours.standard_error, ours.printed_standard_error)
    if gap <= unit / 2 + STANDARD_ERRORS * spread:
        return "within sampling error" if spread else "matches"
    return "outside sampling error" if spread else "sampling error unknown"
