"""The interface of every process, whatever its space. A *process* is a rule at given parameters."""

import math


class Process:
    """A Markov process with an end. `models/backends.py` says which solvers serve each kind."""

    is_continuous: bool  # whether its time is
    unbounded: bool = False  # whether N may pass the number of sites

    @property
    def key(self) -> tuple:
        """The process's content as plain values, from which seeds and the names of checkpoints are made.

        It holds no name of a class or a field, so that a change of the code changes no random number.
        """
        raise NotImplementedError

    def site_count(self, L: int) -> int:
        """Return the number by which N is divided to give rho. For a population, that is its scale."""
        return L

    def node_count(self, L: int) -> int:
        """Return the number of sites that take part. A family's graph keeps only its largest component."""
        return self.site_count(L)

    def largest_N(self, L: int) -> float:
        """Return a bound on N."""
        return math.inf if self.unbounded else L

    @property
    def may_end(self) -> bool:
        """False if it shows at once that no configuration absorbs, at any size."""
        return True

    @property
    def watched_states(self) -> set[int]:
        """The states of sites whose totals `until` looks at."""
        return set()

    def name_of_ending(self, states: str, absent: int) -> str:
        """Name a way to end on sites, such as 'all S' or 'no I', from a bit for each absent state."""
        missing = [place for place in range(len(states)) if absent >> place & 1]
        awaited = [place for place in missing if place in self.watched_states]
        if len(missing) == len(states) - 1 and (len(states) == 2 or not awaited):
            return "all " + next(name for place, name in enumerate(states) if place not in missing)
        return "no " + " or ".join(states[place] for place in awaited or missing) if missing else "mixed"
