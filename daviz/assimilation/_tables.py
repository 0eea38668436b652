"""The many forms in which observations may be given, brought to one: a row for each time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array, IntArray


def increasing_steps(value: ArrayLike) -> IntArray:
    """The observed steps, which must increase."""
    steps = _checks.indices("steps", value)
    if (back := np.flatnonzero(np.diff(steps) <= 0)).size:
        raise ValueError(
            f"steps must increase, but {steps[back[0] + 1]} follows {steps[back[0]]}. Sort them, "
            "and put the values of one step in one row."
        )
    return steps


def row_lengths(rows: Any) -> list[int] | None:
    """The lengths of the rows if they differ, else None."""
    try:
        lengths = [len(row) for row in rows]
    except TypeError:
        return None
    return lengths if len(set(lengths)) > 1 else None


def padded(name: str, rows: Any, lengths: list[int] | None, fill: float) -> Any:
    """Rows of unequal length as a rectangle; anything else unchanged."""
    own = row_lengths(rows)
    if own is None:
        return rows
    if own != lengths:
        raise ValueError(f"The rows of {name} must be as long as those of values, but are {own}.")
    table = np.full((len(own), max(own)), fill)
    for k, row in enumerate(rows):
        table[k, : own[k]] = _checks.array(name, row, (None,), missing=True)
    return table


def network(
    indices: Any, operator: Any, times: int, lengths: list[int] | None
) -> tuple[IntArray | None, Array | None]:
    """The checked indices and operator, of which at most one is given."""
    if indices is not None and operator is not None:
        raise ValueError("indices and operator both say what is observed. Pass only one of them.")
    if operator is not None:
        if hasattr(operator, "toarray"):
            _checks.require_memory("operator", operator.shape, "Pass indices instead.")
            operator = operator.toarray()
        matrix = np.atleast_2d(_checks.array("operator", operator))
        shape = (None, None) if matrix.ndim == 2 else (times, None, None)
        return None, _checks.array("operator", matrix, shape)
    if indices is None:
        return None, None
    if lengths is not None and row_lengths(indices) is None:
        raise ValueError(f"values has rows of lengths {lengths}, so indices must have such rows.")
    table = np.atleast_1d(padded("indices", indices, lengths, 0.0))
    if table.ndim > 1:
        _checks.array("indices", table, (times, None))
    return _checks.indices("indices", table.ravel()).reshape(table.shape), None


def width(indices: IntArray | None, operator: Array | None) -> int | None:
    """How many values a time has, if the network says so."""
    if operator is not None:
        return operator.shape[-2]
    return None if indices is None else indices.shape[-1]


def variances(variance: Any, values: Array) -> Array:
    """One error variance for each of `values`."""
    given = _checks.array("variance", variance, missing=True)
    if values.shape[1] == 1 and given.shape == (len(values),):
        given = given[:, np.newaxis]  # a single series, whose values may be written flat as well
    if given.shape not in ((), values.shape[1:], values.shape, (len(values), 1)):
        raise ValueError(
            f"variance must be a number or have shape {values.shape[1:]} or {values.shape}, but "
            f"has shape {given.shape}. For correlated errors, whiten the values and the operator."
        )
    # A missing value needs no variance.
    table = np.where(np.isnan(values) & np.isnan(given), 1.0, given)
    _checks.positive_array("variance", np.nan_to_num(given), zero=True)
    return _checks.array("variance", table)
