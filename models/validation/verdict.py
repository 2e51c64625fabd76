"""Judges one entry: our value against the printed one, and against the independent recomputation."""

import math
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from .entry import HIDDEN, Row, Value

# The weakest target of the accuracy contract.
TOLERANCE = 1e-8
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
        Our value, or None for an entry that is not a computable quantity.
    recomputed
        The value from an independent implementation, or None if there is none.
    agrees
        Whether `value` agrees with `recomputed`; None without one.
    verdict
        How the printed value compares with ours.
    """

    paper: str
    table: int
    case: str
    quantity: str
    printed: str
    value: float | None
    recomputed: float | None
    agrees: bool | None
    verdict: str


def judge(paper: str, table: int, row: Row, result: float | Value | None) -> Entry:
    ours = result if isinstance(result, Value) or result is None else Value(float(result))
    recomputed = float(row["recomputed"]) if row["recomputed"] else None
    shown = (*HIDDEN, "quantity", "printed")
    case = " ".join(f"{name}={text}" for name, text in row.items() if text and name not in shown)
    return Entry(
        paper,
        table,
        case,
        row["quantity"],
        row["printed"],
        None if ours is None else float(ours.value),
        recomputed,
        None if recomputed is None else _agrees(ours, recomputed),
        _verdict(row, ours),
    )


def _agrees(ours: Value | None, recomputed: float) -> bool:
    if ours is None or not math.isfinite(recomputed):
        return ours is not None and ours.value == recomputed
    allowed = TOLERANCE * abs(recomputed) + ours.error + STANDARD_ERRORS * ours.standard_error
    return bool(abs(ours.value - recomputed) <= allowed)


def _verdict(row: Row, ours: Value | None) -> str:
    if ours is None:
        return "not computable"
    try:
        printed = Decimal(row["printed"].strip("*%≈"))
    except InvalidOperation:
        return "illegible"
    if not printed.is_finite():
        return "matches" if float(printed) == ours.value else "differs"
    gap = abs(float(printed) - ours.value) - ours.error
    # The papers round some entries and truncate others, so one unit of the last printed place is allowed.
    unit = 10.0 ** int(printed.as_tuple().exponent) * (1 + TOLERANCE)
    if row["status"] != "simulated":
        label = "" if row["status"] == "ok" else f" ({row['status']})"
        return "matches" if gap <= unit + STANDARD_ERRORS * ours.standard_error else f"differs{label}"
    spread = math.hypot(ours.standard_error, ours.printed_standard_error)
    if gap <= unit / 2 + STANDARD_ERRORS * spread:
        return "within sampling error"
    return "outside sampling error" if spread else "simulated; sampling error unknown"
