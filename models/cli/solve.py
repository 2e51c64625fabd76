"""`queuetail solve`."""

import argparse
from fractions import Fraction
from typing import Any

from inversion import Estimate

from ..errors import NoDecayRateError
from ..queue import Queue
from . import arguments, plotting
from .output import Row, each, report

EXAMPLES = """
queuetail solve M/D/1 --rho 0.9
queuetail solve H2/E2/4 --rho 0.8 --ca2 2 --at 0:5:1 --format csv
queuetail solve --arrivals "H2(mean=10/7, scv=2)" --service "Gamma(mean=1, scv=2)" --at 1.5,15 --percentiles 90,99.9
queuetail solve M/D/1 --rho 0.9 --measure sojourn --at 5 --digits 30
"""
MEASURES = {
    "wait": "probability of waiting",
    "conditional-wait": None,
    "sojourn": None,
    "workload": "probability of work",
    "number-in-system": "probability of anyone",
}
USUAL_PERCENTILES = [Fraction(50), Fraction(90), Fraction(99), Fraction(999, 10)]


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_queue(parser)
    parser.add_argument("--measure", choices=MEASURES, default="wait", help="default: wait")
    parser.add_argument(
        "--at",
        type=arguments.numbers,
        default=[],
        metavar="X,...",
        help="give P(measure > x); a range is start:stop:step",
    )
    parser.add_argument("--percentiles", type=arguments.percentiles, metavar="P,...", help="default: 50,90,99,99.9")
    plotting.add_plot(parser, "the tail, up to the last point of --at")


def results(queue: Queue, args: argparse.Namespace) -> tuple[list[Row], list[str]]:
    measure = getattr(queue, args.measure.replace("-", "_")).with_error
    rows: list[Row] = []

    def add(quantity: str, estimate: Any, at: Any = (None,)) -> None:
        cells = each(estimate) if isinstance(estimate, Estimate) else [estimate]
        rows.extend({"quantity": quantity, "at": x, "value": cell} for x, cell in zip(at, cells, strict=True))

    add("load", queue.rho)
    if (positive := MEASURES[args.measure]) is not None:
        add(positive.replace(" ", "_"), measure.sf(0))
    add("mean", measure.mean())
    add("standard_deviation", measure.std())
    levels = USUAL_PERCENTILES if args.percentiles is None else args.percentiles
    # From the upper end, so that a percentile such as 99.9999999 loses nothing to rounding.
    add("percentile", measure.isf([1 - level / 100 for level in levels]), levels)
    add("tail_probability", measure.sf(args.at), args.at)
    if hasattr(measure, "pmf"):
        add("probability", measure.pmf(args.at), args.at)
    try:
        add("decay_rate", measure.decay_rate())
        add("asymptotic_constant", measure.asymptotic_constant())
    except NoDecayRateError as cause:
        return rows, [str(cause)]
    return rows, []


def run(args: argparse.Namespace) -> int:
    queue = arguments.queue_from(args)
    rows, notes = results(queue, args)
    plotting.save(args.plot, "plot_tail", queue, measure=args.measure, upto=plotting.last_point(args.at))
    methods = (name for row in rows if isinstance(row["value"], Estimate) for name in row["value"].method.split(" + "))
    about = {
        **arguments.describe(queue),
        "measure": args.measure,
        "method": " + ".join(dict.fromkeys(methods)),
    }
    if args.format == "table":
        rows = [{**row, "quantity": row["quantity"].replace("_", " ")} for row in rows]
    return report(rows, args.format, about, notes, queue.digits)
