"""Whitt (1981), Tables 1 to 8: the indirect approach.

Entries that the paper simulated get their exact values. As in the paper, the others start from printed
entries.
"""

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import cache

import numpy as np

from .. import H2, Distribution, Exponential, HypoExponential, Queue, Superposition, indirect
from ..approximations import Moments, approximate
from .entry import Compute, Row, Value, entries

# A constant is the limit of Erlang laws; the mean number is extrapolated in the reciprocal of their stages.
STAGES = np.arange(1, 11)


def _printed(table: int, **cells: str) -> Decimal:
    (row,) = (row for row in entries("whitt1981", table) if cells.items() <= row.items())
    return Decimal(row["printed"])


def _derived(function: Callable[[Decimal], float], printed: Decimal) -> Value:
    """An entry that follows from a printed one. The paper had more digits, so rounding acts as noise."""
    half_unit = Decimal(5).scaleb(int(printed.as_tuple().exponent) - 1)
    value = function(printed)
    return Value(value, printed_standard_error=abs(function(printed + half_unit) - value) / math.sqrt(3))


def _simulated(table: int, row: Row, exact: Value) -> Value:
    cells = {name: text for name, text in row.items() if name not in ("quantity", "printed")}
    return exact._replace(printed_standard_error=float(_printed(table, **cells, quantity="standard_error")))


def _mean_number(queue: Queue) -> float:
    return queue.rho + queue.wait.mean() / queue.arrivals.mean()


def _approximate_number(rho: str, ca2: Fraction | Decimal, cs2: str) -> float:
    moments = Moments(rho=Fraction(rho), ca2=ca2, cs2=Fraction(cs2))
    return moments.rho * (1 + approximate("kraemer_langenbach_belz", moments).mean())


def _stream(scv: Fraction, stages: int) -> Distribution:
    if scv >= 1:
        return H2(mean=2, scv=scv)
    spread = 2 * math.sqrt(scv)
    return HypoExponential(rates=[stages / (2 - spread)] * stages + [1 / spread])


@cache
def _superposed(first: str, second: str, rho: str, cs2: str) -> Value:
    """The mean number in the system, when two streams of rate 1/2 share one server."""
    service = indirect.fit_scv(mean=Fraction(rho), scv=Fraction(cs2))

    def number(stages: int) -> float:
        streams = (_stream(Fraction(scv), stages) for scv in (first, second))
        return _mean_number(Queue(Superposition(*streams), service))

    if min(float(first), float(second)) >= 1:
        return Value(number(0))
    values = [number(stages) for stages in STAGES.tolist()]
    # Two equal shifts make a kink, which brings half-integer powers.
    powers = np.array([0, 1, *(2 + np.arange(8) / (2 if first == second else 1))])
    basis = STAGES[:, None] ** -powers
    limit, coarser = (float(np.linalg.solve(basis[:n, :n], values[:n])[0]) for n in (10, 8))
    return Value(limit, abs(limit - coarser))


def _estimators(row: Row, full: bool) -> float | Value | None:
    if row["quantity"] == "standard_error":
        return None
    queue = Queue(H2(mean=1, scv=Fraction(row["arrival_scv"])), Exponential(mean=Fraction(row["rho"])))
    rho, sigma = queue.rho, queue.wait.sf(0)
    if row["quantity"] == "sigma":
        return sigma
    # In an endless run, each number holds for its stationary share of the time, (2).
    numbers = np.arange(200)
    shares = np.where(numbers, rho * (1 - sigma) * sigma ** (numbers - 1.0), 1 - rho)
    parameter, kind = row["estimator"].split()[0].split("_")
    estimate = indirect.estimate_congestion(
        numbers, durations=shares, method="idle" if kind == "bar" else "moments"
    )
    return _simulated(1, row, Value(getattr(estimate, parameter)))


def _exponential_service(row: Row, full: bool) -> float | Value | None:
    rho, scv = Fraction(row["new_rho"]), row["component_scv"]
    if row["quantity"] == "standard_error":
        return None
    if row["method"] == "simulation":
        return _simulated(2, row, _superposed(scv, scv, row["new_rho"], "1"))
    if row["method"] == "mm1":
        return _mean_number(Queue.kendall("M/M/1", rho=rho))

    def predicted(seen: Decimal) -> float:
        law = indirect.fit_single_server(rho=Fraction(row["test_rho"]), mean_number=seen)
        return _mean_number(Queue(law.with_mean(1), Exponential(mean=rho)))

    return _derived(
        predicted, _printed(2, method="simulation", quantity=row["quantity"], test_rho=row["test_rho"])
    )


def _general_service(table: int) -> Compute:
    def compute(row: Row, full: bool) -> float | Value | None:
        test = {name: row[name] for name in ("test_rho", "test_service_scv")}
        if row["quantity"] == "standard_error":
            return None
        if row["method"] == "simulation":
            exact = _superposed(row["component_1_scv"], row["component_2_scv"], *test.values())
            return _simulated(table, row, exact)
        if row["method"] == "indirect_klb":
            ca2 = _printed(table, method="klb_inversion", **test)
            return _derived(lambda scv: _approximate_number(row["new_rho"], scv, row["new_service_scv"]), ca2)
        seen = _printed(table, method="simulation", quantity="mean_number_in_system", **test)
        rho, cs2 = map(Fraction, test.values())
        return _derived(lambda number: indirect.implied_scv(rho=rho, mean_number=number, cs2=cs2), seen)

    return compute


def _bounds(row: Row, full: bool) -> float:
    rho, ca2 = Fraction(row["rho"]), Fraction(row["arrival_scv"])
    if row["method"] == "kraemer_langenbach_belz":
        return _approximate_number(row["rho"], ca2, "1")
    if row["method"] == "h2_balanced_exact":
        return _mean_number(Queue.kendall("H2/M/1", rho=rho, ca2=ca2))
    return indirect.mean_number_bounds(rho=rho, ca2=ca2)[row["method"] == "upper_bound"]


def _peakedness(row: Row, full: bool) -> float:
    load = Fraction(row["test_offered_load"])
    seen = indirect.peakedness(Superposition(H2(mean=2 / load, scv=Fraction(row["component_scv"])), copies=2))
    if row["method"] == "exact":
        return seen
    law = indirect.fit_peakedness(offered_load=load, peakedness=seen)
    assert isinstance(law, H2)
    if row["quantity"] == "peakedness":
        return indirect.peakedness(law.with_mean(1 / Fraction(row["new_offered_load"])))
    return law.scv() if row["quantity"] == "fitted_scv" else float(max(law.probs))


TABLES: dict[int, Compute] = {
    1: _estimators,
    2: _exponential_service,
    3: _general_service(3),
    4: _bounds,
    **{table: _general_service(table) for table in (5, 6, 7)},
    8: _peakedness,
}
