"""What was observed, when, where and how well."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array, IntArray
from . import _tables

__all__ = ["ObservationBatch", "Observations"]


@dataclass(frozen=True, eq=False)
class ObservationBatch:
    r"""The observations of one time, less the missing ones. `Observations.batches` makes them.

    Attributes
    ----------
    step : int
    values, variance : ndarray, shape (m,)
        The vector :math:`\mathbf{y}` and the diagonal of :math:`\mathbf{R}`. They may be empty.
    indices : ndarray of int, shape (m,), or None
        The variable that each value observes. None when there is a matrix operator.
    operator : ndarray, shape (m, size), or None
    size : int
        The length of a state.

    Examples
    --------
    >>> import daviz
    >>> (batch,) = daviz.Observations([5], [[1.0, float("nan"), 3.0]], 0.5).batches(3)
    >>> batch.values - batch.apply([1.0, 1.0, 1.0])
    array([0., 2.])
    """

    step: int
    values: Array
    variance: Array
    indices: IntArray | None
    operator: Array | None
    size: int

    def apply(self, states: ArrayLike) -> Array:
        r""":math:`\mathbf{H}\mathbf{x}`, for one state or for members along the first axis."""
        x = np.asarray(_checks.unmasked(states), dtype=np.float64)
        if x.shape[-1:] != (self.size,):
            raise ValueError(f"states must end in an axis of {self.size}, but has shape {x.shape}.")
        return x[..., self.indices] if self.operator is None else x @ self.operator.T

    def apply_transpose(self, weights: ArrayLike) -> Array:
        r""":math:`\mathbf{H}^\top\mathbf{w}`, for one weight per observation."""
        w = _checks.array("weights", weights, self.values.shape)
        if self.indices is None:
            return w @ self.matrix()
        return np.bincount(self.indices, w, self.size).astype(np.float64, copy=False)

    def matrix(self) -> Array:
        r""":math:`\mathbf{H}` as a dense matrix of shape (m, size), of at most 2 GiB."""
        if self.operator is not None:
            return self.operator
        shape = (self.values.size, self.size)
        _checks.require_memory("The observation operator", shape, "Use apply instead.")
        matrix = np.zeros(shape)
        matrix[np.arange(self.values.size), self.indices] = 1.0
        return matrix


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Observations:
    r"""Observations :math:`\mathbf{y}_k = \mathbf{H}_k\mathbf{x}_k + \boldsymbol{\varepsilon}_k`.

    Their errors are independent. A network that changes in time is described by NaN in `values`,
    or by one row of `indices` per time; the rows may then differ in length.

    Parameters
    ----------
    steps : array_like of int, shape (times,)
        The time steps, counted from the initial state. They must increase, evenly or not.
    values : array_like, shape (times, m)
        ``values[k]`` is seen at step ``steps[k]``. NaN, or a masked entry, is missing.
    variance : float or array_like, shape (m,) or (times, m)
        The variance of the observation error. With one value per time, shape (times,) will do.
    indices : array_like of int, shape (m,) or (times, m), optional
        The state variables observed. By default, all of them.
    operator : array_like, shape (m, size) or (times, m, size), optional
        The matrix :math:`\mathbf{H}`, in place of `indices`.

    Notes
    -----
    The arguments are kept as read-only attributes of the same names, with `values` and `variance`
    of shape (times, m). Short rows are filled with missing values.

    Examples
    --------
    >>> import daviz
    >>> daviz.Observations([0, 10, 25], [[1.0], [0.5, 2.0], []], 0.1, indices=[[0], [0, 2], []])
    <Observations: 3 values at 3 times, steps 0 to 25>
    """

    steps: IntArray
    values: Array
    variance: Array
    indices: IntArray | None
    operator: Array | None = field(kw_only=True)

    def __init__(
        self,
        steps: ArrayLike,
        values: Any,
        variance: Any,
        indices: Any = None,
        *,
        operator: Any = None,
    ) -> None:
        steps = _tables.increasing_steps(steps)
        lengths = _tables.row_lengths(values)
        if lengths is not None and indices is None:
            raise ValueError(
                f"values has rows of {min(lengths)} to {max(lengths)} entries. Give one row of "
                "indices per time, or mark the missing values with NaN."
            )
        indices, operator = _tables.network(indices, operator, steps.size, lengths)
        width = _tables.width(indices, operator)
        values = _checks.array(
            "values", _tables.padded("values", values, lengths, np.nan), missing=True
        )
        if values.size == 0 and values.ndim == 1:
            values = values.reshape((steps.size, 0) if steps.size else (0, width or 0))
        elif values.ndim == 1 and steps.size == 1:
            values = values[np.newaxis]
        elif values.ndim == 1 and width in (1, None):
            values = values[:, np.newaxis]
        values = _checks.array("values", values, (steps.size, width), missing=True)
        variance = _tables.variances(_tables.padded("variance", variance, lengths, 1.0), values)
        fields = {"values": values, "variance": variance, "indices": indices, "operator": operator}
        self.__setstate__({"steps": steps, **fields})

    def __setstate__(self, fields: dict[str, Any]) -> None:
        # Also called on a copy, or after unpickling, where the arrays would come back writable.
        for part in fields.values():
            if isinstance(part, np.ndarray):
                part.flags.writeable = False
        _checks.set_fields(self, **fields)

    def __len__(self) -> int:
        return self.steps.size

    def __repr__(self) -> str:
        span = f", steps {self.steps[0]} to {self.steps[-1]}" if len(self) else ""
        return f"<Observations: {self.count} values at {len(self)} times{span}>"

    @property
    def count(self) -> int:
        """The number of values that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.values)))

    def batches(self, size: int) -> list[ObservationBatch]:
        """One `ObservationBatch` per time, for a state of `size` variables."""
        size = _checks.integer("size", size, 1)
        self._check_size(size)
        batches = []
        for k, seen in enumerate(~np.isnan(self.values)):
            # A slice shares one matrix among all the times at which nothing is missing.
            keep = slice(None) if seen.all() else seen
            network = self._network_at(k)[keep]
            indices, operator = (network, None) if self.operator is None else (None, network)
            values, variance = self.values[k, keep], self.variance[k, keep]
            step = int(self.steps[k])
            batches.append(ObservationBatch(step, values, variance, indices, operator, size))
        return batches

    def until(self, step: int) -> "Observations":
        """The observations up to and including `step`."""
        part = slice(np.searchsorted(self.steps, _checks.integer("step", step), side="right"))
        indices, operator = (
            network[part] if network is not None and self._moves else network
            for network in (self.indices, self.operator)
        )
        values, variance = self.values[part], self.variance[part]
        return Observations(self.steps[part], values, variance, indices, operator=operator)

    @property
    def _moves(self) -> bool:
        """Whether `indices` or `operator` has an axis for the time."""
        if self.operator is not None:
            return self.operator.ndim == 3
        return self.indices is not None and self.indices.ndim == 2

    def _network_at(self, time: int) -> np.ndarray:
        """The operator of one time if there is one, else its indices; missing values included."""
        network = self.indices if self.operator is None else self.operator
        if network is None:
            return np.arange(self.values.shape[1])
        return network[time] if self._moves else network

    def _check_size(self, size: int) -> None:
        """Raise unless these observations fit a state of `size` variables."""
        if self.operator is not None:
            if self.operator.shape[-1] != size:
                raise ValueError(
                    f"operator must have one column for each of the {size} state variables, but "
                    f"has shape {self.operator.shape}."
                )
        elif self.indices is not None:
            _checks.indices("indices", self.indices.ravel(), size)
        elif self.values.size and self.values.shape[1] != size:
            raise ValueError(
                f"values has {self.values.shape[1]} columns, but the state has {size} variables. "
                "Pass indices to say which are observed."
            )

    def _apply(self, states: Array) -> Array:
        """H at every time at once: states (times, size) to (times, m)."""
        if self.operator is not None:
            return _times_rows(self.operator, states)
        if self.indices is None:
            return states[:, : self.values.shape[1]]
        if self.indices.ndim == 1:
            return states[:, self.indices]
        return np.take_along_axis(states, self.indices, axis=1)

    def _apply_transpose(self, weights: Array, size: int) -> Array:
        """The transpose of `_apply`. The weight of a missing value must be zero."""
        if self.operator is not None:
            return _times_rows(np.swapaxes(self.operator, -1, -2), weights)
        if weights.size == 0:
            return np.zeros((len(self), size))
        if self.indices is None:
            return weights
        places = self.indices + size * np.arange(len(self))[:, np.newaxis]
        sums = np.bincount(places.ravel(), weights.ravel(), len(self) * size)
        return sums.astype(np.float64, copy=False).reshape(-1, size)


def require_observations(observations: object, size: int) -> Observations:
    """Return `observations`, which must be an `Observations` that fits `size` variables."""
    if not isinstance(observations, Observations):
        raise ValueError(
            f"observations must be an Observations, but is of type {type(observations).__name__}. "
            "Pass daviz.Observations(steps, values, variance)."
        )
    observations._check_size(size)
    return observations


def _times_rows(matrices: Array, rows: Array) -> Array:
    return rows @ matrices.T if matrices.ndim == 2 else np.einsum("kij,kj->ki", matrices, rows)
