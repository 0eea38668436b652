"""The interface that every model shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..errors import DivergenceError
from . import rk4
from ._members import advance_members, earliest
from .trajectory import Trajectory, TrajectoryEnsemble

__all__ = ["Model"]

_NO_STAGES = np.empty((0, 4, 0))
_WORK_PER_THREAD = 500_000  # variables × steps below which a thread costs more than it saves


class Kernels(NamedTuple):
    """A model's equations, in the form that the loops of `rk4` call."""

    tendency: rk4.Tendency
    tangent: rk4.Derivative | None
    adjoint: rk4.Derivative | None
    params: Array
    compiled: bool = True
    """False for kernels written in NumPy, which the uncompiled loops run."""
    lanes: int = 1
    """How many members `tendency` can take at once, interleaved as ``x[i * lanes + member]``.

    A small model fills the processor's vector registers only in that way. Such a kernel finds the
    number of lanes in use, from 1 to this, by dividing ``x.size`` by the model's size.
    """


class Model(ABC):
    r"""A system :math:`d\mathbf{x}/dt = f(\mathbf{x})`, stepped by fourth-order Runge-Kutta.

    A model is an immutable value. Its tangent and adjoint are those of the discrete scheme, so they
    agree with finite differences of `forecast` and with each other to round-off. A run that blows
    up raises `DivergenceError`. To make one from your own equations, see `custom_model`.

    Attributes
    ----------
    size : int
        The length of a state vector.
    dt : float
        The time step.

    Examples
    --------
    >>> import daviz, numpy as np
    >>> model = daviz.Burgers()
    >>> run = model.run(0.5 * np.sin(2 * np.pi * model.x), 100)
    >>> dx, p = np.random.default_rng(0).standard_normal((2, model.size))
    >>> bool(np.isclose(p @ model.tangent(run, dx).states[-1], model.adjoint(run, p) @ dx))
    True
    """

    dt: float

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of a state vector."""

    @abstractmethod
    def _build_kernels(self) -> Kernels:
        """The model's equations. Called once, on first use."""

    def _check_stability(self, states: Array) -> None:  # noqa: B027 (optional hook)
        """Raise `CourantError` if the time step is too long for these states."""

    @cached_property
    def _kernels(self) -> Kernels:
        return self._build_kernels()

    def __getstate__(self) -> dict[str, Any]:
        # Kernels are rebuilt on arrival: a pickled one would be compiled again, past the cache.
        return {name: value for name, value in vars(self).items() if name != "_kernels"}

    def tendency(self, state: ArrayLike) -> Array:
        """The time derivative of one state."""
        x = _checks.array("state", state, (self.size,))
        out = np.empty_like(x)
        self._kernels.tendency(x, self._kernels.params, out)
        return out

    def forecast(
        self, states: ArrayLike, steps: int, *, backward: bool = False, threads: int | None = None
    ) -> Array:
        """Advance one state, or an ensemble, and return only the end.

        Parameters
        ----------
        states : array_like, shape (size,) or (members, size)
        steps : int
        backward : bool
            Step with ``-dt``.
        threads : int, optional
            By default a large ensemble runs on all cores. The result does not depend on it.
        """
        x = self._members("states", states)
        steps = _checks.integer("steps", steps)
        self._check_stability(x)
        kernels, h = self._kernels, -self.dt if backward else self.dt
        advance = partial(self._loop(rk4.forward_rows), kernels.tendency, kernels.params, h, steps)
        self._each_member(advance, x, kernels.lanes, steps, threads, "forecast")
        return x

    def run(self, state: ArrayLike, steps: int, *, backward: bool = False) -> Trajectory:
        """Advance one state and keep every step and stage, in ``40 * steps * size`` bytes."""
        x = _checks.array("state", state, (self.size,))
        steps = _checks.integer("steps", steps)
        self._check_stability(x)
        stages = self._new_stages(steps)
        kernels, h = self._kernels, -self.dt if backward else self.dt
        if failed := self._loop(rk4.forward)(kernels.tendency, kernels.params, h, steps, x, stages):
            self._diverged("run", failed, steps)
        return Trajectory(
            h * np.arange(steps + 1, dtype=np.float64), np.vstack([stages[:, 0], x]), stages
        )

    def tangent(
        self, trajectory: Trajectory | TrajectoryEnsemble, perturbation: ArrayLike
    ) -> Trajectory:
        """Run the tangent-linear model about `trajectory`, keeping every step and stage."""
        dx = _checks.array("perturbation", perturbation, (self.size,))
        times, about = self._about(trajectory, self._kernels.tangent)
        stages = self._new_stages(times.size - 1)
        if failed := self._loop(rk4.tangent)(*about, dx, stages):
            self._diverged("tangent-linear run", failed, len(stages))
        return Trajectory(times, np.vstack([stages[:, 0], dx]), stages)

    def tangent_forecast(
        self,
        trajectory: Trajectory | TrajectoryEnsemble,
        perturbations: ArrayLike,
        *,
        threads: int | None = None,
    ) -> Array:
        """As `tangent`, for one perturbation or members along the first axis; only the end."""
        dx = self._members("perturbations", perturbations)
        times, about = self._about(trajectory, self._kernels.tangent)
        loop = self._loop(rk4.tangent)

        def advance(rows: Array) -> int:
            return earliest(loop(*about, member, _NO_STAGES) for member in rows)

        self._each_member(advance, dx, 1, times.size - 1, threads, "tangent-linear run")
        return dx

    def propagator(self, trajectory: Trajectory | TrajectoryEnsemble) -> Array:
        """The tangent-linear model over `trajectory` as a dense matrix, from `size` runs."""
        advice = "Apply it to vectors with tangent_forecast and adjoint instead."
        _checks.require_memory("The propagator", (self.size, self.size), advice)
        return self.tangent_forecast(trajectory, np.eye(self.size)).T

    def adjoint(
        self,
        trajectory: Trajectory | TrajectoryEnsemble,
        sensitivity: ArrayLike,
        *,
        at: ArrayLike | None = None,
    ) -> Array:
        """Carry a gradient back to the first time of `trajectory`.

        Parameters
        ----------
        trajectory : Trajectory or TrajectoryEnsemble
        sensitivity : array_like, shape (size,), or (len(at), size)
            The gradient of some quantity with respect to the last state.
        at : array_like of int, optional
            For a quantity that depends on several times: ``sensitivity[k]`` is its gradient with
            respect to the state at step ``at[k]``. One backward sweep gathers them all.
        """
        times, about = self._about(trajectory, self._kernels.adjoint)
        if at is None:
            when = np.array([times.size - 1], dtype=np.int64)
            forcing = _checks.array("sensitivity", sensitivity, (self.size,))[np.newaxis]
        else:
            when = _checks.indices("at", at, times.size)
            order = np.argsort(when, kind="stable")
            forcing = _checks.array("sensitivity", sensitivity, (when.size, self.size))[order]
            when = when[order]
        p = np.zeros(self.size)
        if failed := self._loop(rk4.adjoint)(*about, when, forcing, p):
            self._diverged("adjoint run", failed, times.size - 1)
        return p

    def _loop(self, loop: Callable[..., int]) -> Callable[..., int]:
        # An overflow in uncompiled code is reported once, as a DivergenceError.
        return np.errstate(all="ignore")(rk4.prepare(loop, self._kernels.compiled))

    def _members(self, name: str, value: ArrayLike) -> Array:
        x = _checks.array(name, value)
        if x.ndim == 0:
            return np.full(self.size, x)
        if x.ndim > 2 or x.shape[-1] != self.size:
            raise ValueError(
                f"{name} must have shape ({self.size},), or (members, {self.size}) with members "
                f"along the first axis, but has shape {x.shape}."
            )
        return x

    def _new_stages(self, steps: int) -> Array:
        advice = "Use forecast, which keeps only the last state, or run it in pieces."
        _checks.require_memory("The trajectory", (steps, 5, self.size), advice)
        return np.empty((steps, 4, self.size))

    def _about(
        self, trajectory: Trajectory | TrajectoryEnsemble, derivative: rk4.Derivative | None
    ) -> tuple[Array, tuple[Any, ...]]:
        """The times of a linear run, and the leading arguments of its loop."""
        if derivative is None:
            raise NotImplementedError(f"{type(self).__name__} has no tangent or adjoint model.")
        if isinstance(trajectory, TrajectoryEnsemble):
            times, stages = trajectory.members[0].times, trajectory._stages
            weights = trajectory.weights
        elif isinstance(trajectory, Trajectory):
            times, stages, weights = trajectory.times, trajectory.stages[np.newaxis], np.ones(1)
        else:
            raise ValueError(
                "trajectory must be a Trajectory, as model.run returns it, but is of type "
                f"{type(trajectory).__name__}."
            )
        h = times[1] - times[0] if times.size > 1 else self.dt
        if stages.shape[-1] != self.size or abs(abs(h) - self.dt) > 1e-6 * self.dt:
            raise ValueError(
                f"trajectory has {stages.shape[-1]} variables and a step of {abs(h):g}, but the "
                f"model has {self.size} and {self.dt:g}. Make it with this model's run."
            )
        h = self.dt if h > 0 else -self.dt
        return times, (derivative, self._kernels.params, h, stages, weights)

    def _each_member(
        self,
        advance: Callable[[Array], int],
        x: Array,
        lanes: int,
        steps: int,
        threads: int | None,
        what: str,
    ) -> None:
        if threads is not None:
            threads = _checks.integer("threads", threads, 1)
        elif not self._kernels.compiled or x.size * steps < 2 * _WORK_PER_THREAD:
            threads = 1
        if failed := advance_members(advance, np.atleast_2d(x), lanes, steps, threads):
            self._diverged(what, failed, steps)

    def _diverged(self, what: str, step: int, steps: int) -> NoReturn:
        raise DivergenceError(
            f"The {what} of {type(self).__name__} diverged at step {step} of {steps}: a value is "
            "no longer finite. Try a shorter time step, a shorter run or a smaller amplitude.",
            step,
        )
