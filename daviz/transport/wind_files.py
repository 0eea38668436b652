"""Winds from netCDF files, whichever conventions they follow."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Array, IntArray
from . import _netcdf
from ._conventions import ROLES, attribute
from ._wind_pieces import SAME_PLACE, Piece, find_pieces
from .winds import Winds

if TYPE_CHECKING:
    from xarray import Dataset

__all__ = ["read_winds"]


def read_winds(
    source: "str | os.PathLike[str] | Dataset | Sequence[str | os.PathLike[str] | Dataset]",
    level: float | None = None,
    *,
    time: int | slice | Sequence[int] | None = None,
    names: Mapping[str, str] | None = None,
    units: str | None = None,
    require_global: bool = True,
) -> Winds:
    """Read the wind on one level from reanalysis or model output. Needs the extra ``data``.

    Components and axes are found by their CF attributes, then by their usual names in any letter
    case. Axes may come in any order and direction, and a repeated longitude is dropped. Only the
    level and times asked for are read, so the file may be of any size; each component of the
    result may take 2 GiB. Whatever is ambiguous raises `ValueError`, with the cause and a remedy.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of them
        Several files may divide the components, the levels and consecutive periods among them.
    level : float, optional
        In hPa, whatever the unit of the file. Needed if there are several.
    time : int, slice or sequence of int, optional
        Positions in order of time; by default all. To choose by date, pass ``dataset.sel(...)``.
    names : mapping, optional
        The file's own names for any of "u", "v", "lat", "lon", "level" and "time".
    units : str, optional
        The unit of the winds, in place of the file's. If neither gives one, m/s is assumed with
        a warning.
    require_global : bool
        False accepts a regional field, and missing values as NaN. Such winds can be looked at or
        can shape a covariance, but `SphereTransport` refuses them.

    Returns
    -------
    Winds
        With ``lat`` ascending, ``lon`` ascending in [0, 360), and ``u`` and ``v`` in m/s, shaped
        (time, lat, lon). ``times`` counts seconds from the first field, in the file's calendar,
        and is None if the file gives no dates.

    Examples
    --------
    >>> import daviz, numpy as np, xarray
    >>> speed = (("Lat", "Lon"), np.full((3, 4), 36.0), {"units": "km/h"})
    >>> axes = {"Lat": [60, 0, -60], "Lon": [-180, -90, 0, 90]}
    >>> winds = daviz.read_winds(xarray.Dataset({"U": speed, "V": speed}, axes))
    >>> print(winds.lat, winds.lon, winds.u[0, 0])
    [-60.   0.  60.] [  0.  90. 180. 270.] [10. 10. 10. 10.]
    """
    level = None if level is None else _checks.positive("level", level)
    if not isinstance(names, Mapping | None):
        raise ValueError(f'names must be a mapping such as {{"u": "my_u"}}, but is {names!r}.')
    given = {_checks.choice("A key of names", k, ROLES): v for k, v in (names or {}).items()}
    with ExitStack() as files:
        datasets = _open(source, files)
        u, v = (find_pieces(role, datasets, level, given) for role in "uv")
        _require_pair(u, v, explicit="u" in given and "v" in given)
        (u_fields, clock), (v_fields, _) = _in_order(u), _in_order(v)
        chosen = _choose_times(time, len(u_fields))
        shape = (chosen.size, u[0].lat.size, u[0].lon.size)
        _checks.require_memory("The winds", shape, "Read fewer times, as in time=slice(0, 40).")
        east, north = np.empty(shape), np.empty(shape)
        for out, fields in ((east, u_fields), (north, v_fields)):
            for k, index in enumerate(chosen):
                piece, position = fields[index]
                out[k] = piece.read(position, units)
    times = None if clock is None else clock[chosen] - clock[chosen[0]]
    winds = Winds(u[0].lat, u[0].lon, east, north, times)
    if require_global and winds._defects:
        raise ValueError(
            f"These winds cannot drive global transport: {winds._defects}. Use a global field "
            "with no gaps, or pass require_global=False to read this one for another purpose."
        )
    if units is None and not all(attribute(piece.data, "units") for piece in u + v):
        message = 'The winds have no units, so m/s is assumed. Pass units="m/s" to confirm it.'
        warnings.warn(message, stacklevel=2)
    return winds


def _open(source: Any, files: ExitStack) -> list["Dataset"]:
    try:
        import netCDF4  # noqa: F401 (xarray would miss it only later, and less clearly)
        import xarray
    except ImportError as error:
        raise ImportError(
            "read_winds needs xarray and netCDF4, which come with the extra 'data'. Install them "
            'with pip install ".[data]" in the daviz folder, or pip install xarray netCDF4.'
        ) from error
    single = isinstance(source, str | xarray.Dataset | xarray.DataArray)
    datasets = []
    for item in source if isinstance(source, Iterable) and not single else [source]:
        if isinstance(item, str | os.PathLike):
            item = files.enter_context(_netcdf.open_dataset(Path(item).expanduser().absolute()))
        elif not isinstance(item, xarray.Dataset):
            raise ValueError(
                "source must be a path, an xarray Dataset or a list of them, but holds a "
                f"{type(item).__name__}. For plain arrays, use daviz.Winds."
            )
        elif os.path.isfile(origin := str(item.encoding.get("source"))):
            _netcdf.require_whole(Path(origin))
        with warnings.catch_warnings():
            # Packed integers often declare NaN as their fill value, which does no harm.
            warnings.simplefilter("ignore", xarray.SerializationWarning)
            datasets.append(
                xarray.decode_cf(item.copy(), decode_times=False, decode_timedelta=False)
            )
    if not datasets:
        raise ValueError("source is an empty list. If it came from a pattern, no file matched.")
    return datasets


def _require_pair(u: list[Piece], v: list[Piece], explicit: bool) -> None:
    """Refuse components that are not of one grid, one level and the same times."""
    first = u[0]
    for piece in u[1:] + v:
        both = f"The winds {first.data.name!r} and {piece.data.name!r}"
        for a, b in ((first.lat, piece.lat), (first.lon, piece.lon)):
            if a.shape != b.shape or np.abs(a - b).max() > SAME_PLACE:
                raise ValueError(f"{both} are on different grids. Interpolate one to the other's.")
        # The height of a wind such as u10 is often recorded nowhere but in its name.
        heights = {tuple(re.findall(r"\d+", str(p.data.name))) for p in (first, piece)}
        if len({first.level, piece.level} - {""}) > 1 or (len(heights) > 1 and not explicit):
            levels = " and ".join(p.level or "none stated" for p in (first, piece))
            raise ValueError(f"{both} are on different levels ({levels}). Give a matching pair.")
    (u_fields, u_clock), (v_fields, v_clock) = _in_order(u), _in_order(v)
    if u_clock is None or v_clock is None:
        same = np.array_equal(u[0].labels, v[0].labels)
    else:
        same = u_clock.shape == v_clock.shape and np.allclose(u_clock, v_clock, rtol=0, atol=1)
    if not same or len(u_fields) != len(v_fields):
        raise ValueError(
            f"The two components are for different times ({len(u_fields)} of u and "
            f"{len(v_fields)} of v). Give files that cover the same period."
        )


def _in_order(pieces: list[Piece]) -> tuple[list[tuple[Piece, int]], Array | None]:
    """Where each field of a component lies, in order of time, and its time if that is known."""
    fields = [(piece, k) for piece in pieces for k in range(piece.labels.size)]
    clocks = [piece.seconds for piece in pieces if piece.seconds is not None]
    if not clocks and len(pieces) == 1:
        return fields, None
    clock = np.concatenate([[], *clocks])
    if np.unique(clock[np.isfinite(clock)]).size < len(fields):
        raise ValueError(
            f"The {len(fields)} fields of {pieces[0].data.name!r} cannot be put in order: some "
            "share a time, or have none. Give each time once, and one level."
        )
    order = np.argsort(clock)
    return [fields[k] for k in order], clock[order]


def _choose_times(time: Any, count: int) -> IntArray:
    index = slice(None) if time is None else time
    try:
        chosen = np.atleast_1d(np.arange(count)[list(index) if type(index) is tuple else index])
    except (IndexError, TypeError, ValueError):
        chosen = np.arange(0)
    if chosen.ndim > 1 or chosen.size == 0 or (np.diff(chosen) <= 0).any():
        raise ValueError(
            f"time must pick ascending positions from 0 to {count - 1}, but is {time!r}. To choose "
            "by date, pass dataset.sel(time=...) as the source."
        )
    return chosen
