"""Checks reported errors against true ones, over random models. It prints the table of docs/accuracy.md.

Each value is compared with one from higher precision or from an independent solver. It is *understated* if the two
differ by more than their errors together. The exit status is 1 if any is.
"""

import argparse
import math
import random
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath
import numpy as np
from random_models import REGIMES

from models import NoDecayRateError, Queue


class Comparison(NamedTuple):
    call: str
    converged: bool
    # The distance from the reference: over the value, and over the two errors together.
    relative_gap: float
    error_used: float
    # Whether the reference's error is small enough for the gap to be the true error.
    sharp: bool


def calls(queue: Queue, name: str, rng: random.Random) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Moments and asymptotics, and the functions at zero, beside a kink, in the body and far out."""
    measure, unit = getattr(queue, name).with_error, queue.service.mean()
    yield from ((quantity, ()) for quantity in ("mean", "var", "decay_rate", "asymptotic_constant"))
    if name == "number_in_system":
        yield from ((quantity, ([0, 1, rng.randint(2, 40)],)) for quantity in ("pmf", "sf"))
        return
    typical = measure.mean().value / max(measure.sf(0).value, 1e-300)
    typical = typical if 0 < typical < math.inf else unit
    kink = float(queue.service.breaks[-1]) or unit
    body = typical * rng.uniform(0.5, 2)
    far = typical * 10 ** rng.uniform(0.5, 1.2 if queue.service.kinked else 2.5)
    yield "sf", ([0, kink * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -1)), body, far],)
    yield rng.choice(["cdf", "pdf"]), ([body],)


def exact(argument: Any) -> Any:
    """A double as the number that it holds. With digits=, 0.1 would otherwise mean 1/10."""
    return [Fraction(x) for x in argument]


def compare(regime_name: str, seed: int) -> list[Comparison]:
    regime, rng = REGIMES[regime_name], random.Random(f"{regime_name} {seed}")
    queue = regime.draw(rng)
    reference = Queue(queue.arrivals, queue.service, queue.servers, **regime.reference)
    name, found = rng.choice(regime.measures), []
    for quantity, arguments in calls(queue, name, rng):
        try:
            ours = getattr(getattr(queue, name).with_error, quantity)(*arguments)
        except NoDecayRateError:
            continue
        theirs = getattr(getattr(reference, name).with_error, quantity)(*map(exact, arguments))
        fields = (ours.value, ours.error, ours.converged, theirs.value, theirs.error)
        for k, (value, error, converged, true, doubt) in enumerate(zip(*map(np.ravel, fields), strict=True)):
            with mpmath.workdps(40):
                gap = 0 if value == true else abs(mpmath.mpf(value) - true)
                relative = float(gap / max(abs(true), 1e-300)) if gap else 0.0
                used = float(gap / max(error + doubt, 5e-324)) if gap and error + doubt < math.inf else 0.0
            call = f"{queue!r}.{name}.{quantity}({arguments[0][k] if arguments else ''})"
            found.append(Comparison(call, bool(converged), relative, used, bool(doubt <= error)))
    return found


def understated(found: list[Comparison]) -> list[Comparison]:
    return [one for one in found if not one.error_used <= 1]


def table_row(name: str, models: int, found: list[Comparison]) -> str:
    reference = ", ".join(f"`{key}={value!r}`" for key, value in REGIMES[name].reference.items())
    worst = max((one.relative_gap for one in found if one.converged and one.sharp), default=math.nan)
    cells = [name, reference or "the default solver", models, len(found)]
    cells += [f"{sum(one.sharp for one in found) / len(found):.0%}", f"{worst:.0e}"]
    cells += [f"{max(one.error_used for one in found):.2f}", len(understated(found))]
    cells += [f"{sum(not one.converged for one in found) / len(found):.1%}"]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, help="in each regime (default: the regime's own number)")
    parser.add_argument("--seed", type=int, default=0, help="the first model's (default: 0)")
    parser.add_argument("--regime", action="append", choices=REGIMES, help="default: all")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--flagged", action="store_true", help="also list the flagged values")
    args = parser.parse_args()
    print("| Regime | Reference | Models | Values | Sharp | Worst error | Error used | Understated | Flagged |")
    print("|---|---|" + "--:|" * 7)
    failed = False
    with ProcessPoolExecutor(args.workers) as pool:
        for name in args.regime or REGIMES:
            count = args.models or REGIMES[name].models
            results = pool.map(compare, [name] * count, range(args.seed, args.seed + count))
            found = [one for result in results for one in result]
            print(table_row(name, count, found), flush=True)
            for one in understated(found) + [one for one in found if args.flagged and not one.converged]:
                print(one, file=sys.stderr)
            failed |= bool(understated(found))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
