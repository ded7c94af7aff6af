"""The ways in which a solve can fail."""


class NoQSStateError(ValueError):
    """The point has no QS distribution, or more than one."""


class ConvergenceError(RuntimeError):
    """A solver did not reach the accuracy asked of it."""


def require_randomness(p1: float, p2: float) -> None:
    """On the automaton's own rings, the corners of the square have no QS state to speak of."""
    if p1 in (0, 1) and p2 in (0, 1):
        raise NoQSStateError(
            f"no QS distribution exists, or none that is unique, at p1 = {p1:g}, p2 = {p2:g}: "
            "the automaton is deterministic there"
        )
