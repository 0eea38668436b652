"""Synthetic observations, for twin experiments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Seed
from ..models.trajectory import Trajectory
from . import _tables
from .observations import Observations

__all__ = ["observe"]


def observe(
    truth: Trajectory | ArrayLike,
    steps: ArrayLike,
    variance: ArrayLike,
    *,
    indices: Any = None,
    operator: Any = None,
    perfect: bool = False,
    rng: Seed = None,
) -> Observations:
    """Draw the synthetic observations of a twin experiment.

    Parameters
    ----------
    truth : Trajectory or array_like, shape (all steps + 1, size)
        The true state at every step, from step 0.
    steps, variance, indices, operator
        As in `Observations`. The noise is Gaussian.
    perfect : bool
        Add no noise, but still state `variance` as the error to assume.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> import daviz
    >>> truth = daviz.Lorenz63().run([1.0, 2.0, 20.0], 100)
    >>> daviz.observe(truth, range(0, 101, 25), 2.0, indices=[0, 2], rng=0)
    <Observations: 10 values at 5 times, steps 0 to 100>
    """
    states = truth.states if isinstance(truth, Trajectory) else truth
    states = _checks.array("truth", states, (None, None))
    when = _checks.indices("steps", _tables.increasing_steps(steps), len(states))
    generator = _checks.generator(rng)
    lengths = _tables.row_lengths(indices)
    width = _tables.width(*_tables.network(indices, operator, when.size, lengths))
    shape = (when.size, states.shape[1] if width is None else width)
    zeros = np.zeros(shape) if lengths is None else [np.zeros(length) for length in lengths]
    blank = Observations(when, zeros, variance, indices, operator=operator)
    blank._check_size(states.shape[1])
    values = blank.values + blank._apply(states[when])
    if not perfect:
        values += np.sqrt(blank.variance) * generator.standard_normal(shape)
    return Observations(when, values, blank.variance, blank.indices, operator=blank.operator)
