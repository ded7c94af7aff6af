"""The ways in which a solve can fail."""


class NoQSStateError(ValueError):
    """The point has no QS distribution, or more than one."""


class ConvergenceError(RuntimeError):
    """A solver did not reach the accuracy asked of it."""
