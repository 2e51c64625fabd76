"""GI/D/s and BMAP/D/s. With constant service the servers take customers in turn, so each sees every s-th."""

from inversion.arithmetic import Arithmetic, Number
from inversion.ball import Ball

from ..arrivals.chain import MAX_PHASES
from .bmap import BMAPSolver
from .count_law import CountLaw
from .lattice import LatticeSolver
from .law import Law, Scaled
from .pollaczek import Pollaczek
from .problem import Problem
from .rational_arrivals import RationalArrivals
from .renewal_count import RenewalCount
from .solver import Solver
from .thinning import thinned

MOST_SERVERS = 100_000


def _one_server(problem: Problem) -> tuple[type[Solver], Problem] | None:
    """The queue of one server, and its solver, if there is one."""
    if (arrivals := thinned(problem.arrivals, problem.servers)) is None:
        return None
    single = Problem(arrivals, problem.service)
    solvers = (RationalArrivals, LatticeSolver, Pollaczek) if problem.renewal else (BMAPSolver,)
    return next(((solver, single) for solver in solvers if solver.obstacle(single) is None), None)


class GIDS(Solver):
    """The wait is that of a single server whose interarrival times are sums of s of the given ones."""

    method = "gids"

    def __init__(self, problem: Problem, ar: Arithmetic, accuracy: Number) -> None:
        super().__init__(problem, ar, accuracy)
        found = _one_server(problem)
        assert found is not None  # `obstacle` has seen to it
        self._single = found[0](found[1], ar, accuracy)
        self.step, self.affordable_digits = self._single.step, self._single.affordable_digits

    @staticmethod
    def obstacle(problem: Problem) -> str | None:
        arrivals, (shortest, longest) = problem.arrivals, problem.service.support
        if problem.servers == 1 or shortest != longest:
            return "several servers and constant service times"
        if problem.servers > MOST_SERVERS:
            return f"at most {MOST_SERVERS:,} servers"
        if not problem.renewal and not 0 < arrivals.phases * problem.servers <= MAX_PHASES:
            return f"renewal arrivals, or Markovian ones whose phases times the servers are at most {MAX_PHASES:,}"
        if problem.renewal and longest <= problem.servers * arrivals.support[0]:
            return "a queue in which some wait"
        return None if _one_server(problem) else "fewer servers, or fewer distinct interarrival times"

    def tail(self, x: Number) -> Scaled:
        return self._single.tail(x)

    def head(self, x: Number) -> Scaled:
        return self._single.head(x)

    def density(self, x: Number) -> Scaled:
        return self._single.density(x)

    def moment(self, order: int) -> Ball:
        return self._single.moment(order)

    def transform(self, s: Number) -> Ball:
        return self._single.transform(s)

    def decay_rate(self) -> Ball:
        return self._single.decay_rate()

    def asymptotic_constant(self) -> Ball:
        return self._single.asymptotic_constant()

    def sojourn(self) -> Law:
        return self._single.sojourn()

    def number_in_system(self) -> CountLaw:
        if not self.problem.renewal or self.problem.arrivals.discrete:
            return super().number_in_system()
        return RenewalCount(self)
