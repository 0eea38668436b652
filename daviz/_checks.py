"""Input checks for the public boundary. A message names the argument, the value and the remedy."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
T = TypeVar("T")

MEMORY_LIMIT = 2 * 2**30
"""The most bytes that one request (a trajectory, an ensemble, a dense matrix) may take."""

_LARGEST_COUNT = 2**62  # with room to spare in the 64-bit integers of compiled code


def array(
    name: str,
    value: ArrayLike,
    shape: tuple[int | None, ...] | None = None,
    *,
    missing: bool = False,
) -> Array:
    """Return a private, finite, C-ordered float64 copy of `value`.

    `None` in `shape` matches any length. A scalar fills a shape whose lengths are all given. With
    `missing`, NaN is allowed, and masked entries become NaN.
    """
    try:
        # Only np.ma sees the masks of arrays inside a list, but it is slow on plain arrays.
        raw = value if type(value) is np.ndarray else np.ma.asarray(value)
        if raw.dtype.kind not in "biufO" or value is None:
            raise TypeError(f"its type is {type(value).__name__} of {raw.dtype}")
        require_memory(name, raw.shape, "Work on it in parts.")
        result = np.array(raw, dtype=np.float64, order="C")
    except _TooLarge:
        raise
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers, but {error}.") from None
    if np.ma.is_masked(raw):
        result[np.ma.getmaskarray(raw)] = np.nan
    if shape is not None:
        result = _shaped(name, result, shape)
    bad = np.isinf(result) if missing else ~np.isfinite(result)
    if missing and bad.any():
        raise ValueError(
            f"{name} must be finite, but {_first(result, bad)}. Mark a missing observation with a "
            "value of NaN."
        )
    if bad.any():
        raise ValueError(
            f"{name} must be finite, with no masked or NaN entry, but {_first(result, bad)}. "
            "Fill or remove such entries."
        )
    return result


def unmasked(value: Any) -> Any:
    """A masked array as a plain one, with NaN at its masked entries; anything else unchanged.

    For values that bypass `array`: ``numpy.asarray`` would expose the numbers under the mask.
    """
    if np.ma.is_masked(value) and value.dtype.kind in "biufc":
        return np.where(value.mask, np.nan, value.data)
    return value


def _shaped(name: str, value: Array, shape: tuple[int | None, ...]) -> Array:
    known = tuple(length for length in shape if length is not None)
    if value.ndim == 0 and len(known) == len(shape):
        return np.full(known, value)
    if value.ndim != len(shape) or any(
        want not in (None, got) for want, got in zip(shape, value.shape, strict=True)
    ):
        wanted = str(shape).replace("None", "any")
        raise ValueError(f"{name} must have shape {wanted}, but has shape {value.shape}.")
    return value


def _first(values: NDArray[Any], bad: NDArray[np.bool_]) -> str:
    if values.ndim == 0:
        return f"it is {values}"
    index = tuple(int(i) for i in np.argwhere(bad)[0])
    return f"it holds {values[index]} at index {index[0] if len(index) == 1 else index}"


def positive_array(
    name: str, value: ArrayLike, shape: tuple[int | None, ...] | None = None, *, zero: bool = False
) -> Array:
    """As `array`, with every entry above zero, or with `zero` not below it."""
    result = array(name, value, shape)
    bad = result < 0 if zero else result <= 0
    if bad.any():
        rule = "must not be negative" if zero else "must be positive"
        raise ValueError(f"{name} {rule}, but {_first(result, bad)}.")
    return result


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float between `low` and `high` inclusive."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be one finite number, but is {value!r}.")
    result = float(value)
    if result < low:
        raise ValueError(f"{name} must be at least {low:g}, but is {value}.")
    if result > high:
        raise ValueError(f"{name} must be at most {high:g}, but is {value}.")
    return result


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, but is {value}.")
    return result


def integer(name: str, value: Any, low: float = 0, high: float = _LARGEST_COUNT) -> int:
    """Return `value` as an int between `low` and `high` inclusive; 3.0 counts as 3."""
    result = number(name, value, low, high)
    if not result.is_integer():
        raise ValueError(f"{name} must be a whole number, but is {value}. Round it first.")
    return int(result)


def indices(name: str, value: ArrayLike, size: int | None = None) -> IntArray:
    """Return a one-dimensional array of whole numbers from 0 to `size` - 1."""
    result = np.atleast_1d(array(name, value))
    if np.asarray(value).dtype == bool:
        raise ValueError(f"{name} must hold indices, not booleans. Use numpy.flatnonzero(mask).")
    result = _shaped(name, result, (None,))
    bad = (result != np.round(result)) | (result < 0) | (result >= (size or np.inf))
    if bad.any():
        span = "of 0 or more" if size is None else f"from 0 to {size - 1}"
        raise ValueError(f"{name} must hold whole numbers {span}, but {_first(result, bad)}.")
    if (bad := result > _LARGEST_COUNT).any():
        raise ValueError(
            f"{name} must be at most {_LARGEST_COUNT:g}, but {_first(result, bad)}. If that is a "
            "fill value, remove the entry."
        )
    return result.astype(np.int64)


def common_shape(remedy: str, **arrays: Array) -> tuple[int, ...]:
    """Return the shape to which the named arrays broadcast."""
    shapes = [value.shape for value in arrays.values()]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        names, listed = " and ".join(arrays), " and ".join(map(str, shapes))
        raise ValueError(
            f"{names} must broadcast together, but have shapes {listed}. {remedy}"
        ) from None


def choice(name: str, value: T, options: Collection[T]) -> T:
    """Return `value`, which must be one of `options`."""
    if isinstance(value, np.ndarray) or value not in list(options):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, but is {value!r}.")
    return value


def covariance(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """Return a square, symmetric matrix with no negative variance.

    Definiteness costs O(n³), so it is left to the callers that factorize the matrix anyway.
    Asymmetry at the level of single-precision round-off is averaged away.
    """
    matrix = array(name, value)
    side = size if size is not None else (len(matrix) if matrix.ndim else None)
    if matrix.shape != (side, side) or matrix.size == 0:
        wanted = "a square matrix" if size is None else f"a {size} × {size} matrix"
        raise ValueError(f"{name} must be {wanted}, but has shape {matrix.shape}.")
    positive_array(f"The variance on the diagonal of {name}", np.diagonal(matrix), zero=True)
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max() > 1e-6 * np.abs(matrix).max():
        i, j = divmod(int(asymmetry.argmax()), len(matrix))
        raise ValueError(
            f"{name} must be symmetric, but holds {matrix[i, j]:g} at ({i}, {j}) and "
            f"{matrix[j, i]:g} at ({j}, {i}). If that is round-off, pass (P + P.T) / 2."
        )
    return 0.5 * (matrix + matrix.T)


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that `rng` stands for. NumPy's global stream is never used."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a seed of 0 or more, a numpy.random.Generator or None, but is {rng!r}."
        ) from None


class _TooLarge(ValueError):
    """A request past `MEMORY_LIMIT`."""


def require_memory(what: str, shape: tuple[int, ...], alternative: str) -> None:
    """Refuse, before it is allocated, a float64 array larger than `MEMORY_LIMIT`."""
    needed = 8 * math.prod(map(int, shape))
    if needed > MEMORY_LIMIT:
        raise _TooLarge(
            f"{what} ({' × '.join(map(str, shape))} numbers) would take {needed / 2**30:,.1f} GiB "
            f"of memory, past the limit of {MEMORY_LIMIT / 2**30:g} GiB. {alternative}"
        )


def set_fields(instance: object, **fields: Any) -> None:
    """Store checked values on a frozen dataclass, from its ``__post_init__``."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
