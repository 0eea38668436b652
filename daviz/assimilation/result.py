"""What an iterative method of assimilation returns."""

from dataclasses import dataclass
from typing import Generic, Literal, TypeAlias, TypeVar

from .. import _checks
from .._checks import Array
from .observations import Observations

__all__ = ["AssimilationResult"]

Status: TypeAlias = Literal["converged", "limit", "stalled", "diverged"]
History = TypeVar("History")


@dataclass(frozen=True, eq=False, repr=False)
class AssimilationResult(Generic[History]):
    """The estimate of an iterative method, and how it was reached. Every number in it is finite.

    Attributes
    ----------
    initial_state, final_state : ndarray, shape (size,)
        The estimates at the start and at the end of the window. Forecast from `final_state`.
    status : {"converged", "limit", "stalled", "diverged"}
        The tolerance was met; the iterations ran out; no better iterate could be found; or the
        iteration blew up, in which case the states are the last finite ones and are no estimate.
    message : str
        The status in words, with a remedy where there is one.
    integrations : float
        The cost, in runs of the model or of a linear model over the whole window.
    history
        The iterates: a `NudgingHistory` from `bfn`, a `VariationalHistory` from `var4d`.

    Examples
    --------
    >>> import daviz
    >>> observations = daviz.Observations([0], [[2.0, 2.0, 2.0]], variance=1.0)
    >>> result = daviz.var4d(daviz.Lorenz63(), observations, background=0.0, covariance=1.0)
    >>> result.status, result.initial_state
    ('converged', array([1., 1., 1.]))
    """

    initial_state: Array
    final_state: Array
    status: Status
    message: str
    integrations: float
    history: History

    def __repr__(self) -> str:
        return f"<AssimilationResult after {self.integrations:g} integrations. {self.message}>"


def at_limit(iterations: int) -> tuple[Status, str]:
    """The status and the message of a method whose iterations ran out."""
    return "limit", f"Stopped at the limit of {iterations} iterations. Raise it to go on."


def window_length(steps: int | None, observations: Observations) -> int:
    """The number of steps in the window, which by default ends at the last observation."""
    last = int(observations.steps[-1]) if len(observations) else 0
    if steps is not None and _checks.integer("steps", steps) < last:
        raise ValueError(
            f"steps must reach the last observation, at step {last}, but is {steps}. To leave "
            f"later ones out, pass observations.until({steps})."
        )
    return last if steps is None else int(steps)
