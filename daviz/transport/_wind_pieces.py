"""Where one component of the wind lies in a dataset: its variable, its axes and its level."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array, IntArray
from . import _conventions
from ._conventions import ROLES, attribute
from ._geometry import wrap

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_FASTEST = 500.0  # m/s, far above any wind and below the usual markers of a missing value
SAME_PLACE = 1e-3  # degrees, well above the round-off of single precision


@dataclass(frozen=True, eq=False)
class Piece:
    """One component on one level in one file, not yet read."""

    data: "DataArray"
    dims: tuple[Hashable, ...]
    """Time, if it is a dimension, then latitude and longitude."""
    lat: Array
    lon: Array
    rows: IntArray
    cols: IntArray
    level: str
    labels: np.ndarray
    seconds: Array | None

    def read(self, position: int, units: str | None) -> Array:
        name = f"The wind {self.data.name!r}"
        units = str(units or "") or attribute(self.data, "units") or "m/s"
        factor = _conventions.speed_factor(units, name)
        field = self.data.isel(dict.fromkeys(self.dims[:-2], position))
        try:
            values = field.compute().transpose(*self.dims[-2:]).values
        except (OSError, RuntimeError) as error:
            raise ValueError(f"{name} is damaged in the file ({error}). Fetch it again.") from error
        speed = factor * values[np.ix_(self.rows, self.cols)].astype(np.float64)
        if (too_fast := np.abs(speed) > _FASTEST).any():
            raise ValueError(
                f"{name} reaches {speed[too_fast][0]:.4g} m/s, which no wind does. If that marks a "
                "missing value, mask it; if the unit is wrong, pass units=."
            )
        return speed


def _listed(items: Iterable[Any]) -> str:
    return ", ".join(f"{i:g}" if isinstance(i, float) else str(i) for i in items) or "nothing"


def find_pieces(
    role: str, datasets: list["Dataset"], level: float | None, names: dict[str, str]
) -> list[Piece]:
    """The component `role`, "u" or "v", from each dataset that holds it."""
    winds = []
    for dataset in datasets:
        fields = {key: field for key, field in dataset.data_vars.items() if field.ndim}
        found = _conventions.find(role, fields, names.get(role))
        if len(found) > 1 and level is not None:  # then a 10 m wind beside it is not meant
            found = [k for k in found if _axis("level", dataset, k, names) is not None] or found
        if len(found) > 1:
            raise ValueError(
                f"Several variables could be the {ROLES[role].title}: {_listed(found)}. Choose, "
                f'as in names={{"{role}": "{found[0]}"}}.'
            )
        winds += [(dataset, key) for key in found]
    if not winds:
        held = dict.fromkeys(key for dataset in datasets for key in dataset.data_vars)
        raise ValueError(
            f"The {ROLES[role].title} component ({names.get(role, role)}) is missing: the source "
            f"holds {_listed(held)}. If it is in a file of its own, pass a list of both paths; if "
            f'it has an unusual name, pass names={{"{role}": ...}}.'
        )
    return [_locate(dataset, key, level, names) for dataset, key in _on_level(winds, level, names)]


def _on_level(
    winds: list[tuple["Dataset", Hashable]], level: float | None, names: dict[str, str]
) -> list[tuple["Dataset", Hashable]]:
    """Of files that each hold other levels, those with `level`.

    A file is left out only if all its times are held by the rest, so no period goes missing.
    """
    axes = [_axis("level", dataset, key, names) for dataset, key in winds]
    held = [None if axis is None else _conventions.hectopascals(axis) for axis in axes]
    pressures = [p for p in held if p is not None]
    if level is None or len(winds) == 1 or len(pressures) < len(winds):
        return winds
    wanted = [bool(np.isclose(p, level, rtol=1e-5).any()) for p in pressures]
    if not any(wanted):
        raise ValueError(
            f"The wind {winds[0][1]!r} has no level at {level:g} hPa. Choose from "
            f"{_listed(np.unique(np.concatenate(pressures)))} hPa."
        )
    if all(wanted):
        return winds
    times = [_times(_axis("time", dataset, key, names)) for dataset, key in winds]
    if set().union(*compress(times, wanted)) != set().union(*times):
        return winds
    return list(compress(winds, wanted))


def _times(axis: "DataArray | None") -> set[Any]:
    """The dates of a time axis, or its labels if it gives no dates."""
    if axis is None:
        return {None}
    seconds = _conventions.seconds(axis)
    return set(np.ravel(axis.values if seconds is None else np.round(seconds)).tolist())


def _axis(role: str, dataset: "Dataset", key: Hashable, names: dict[str, str]) -> Any:
    """The coordinate of the field `key` that plays `role`, or None."""
    dims = set(dataset[key].dims)
    axes = {k: dataset[k] for k in [*dataset.variables, *dims] if set(dataset[k].dims) <= dims}
    along = {k: axis for k, axis in axes.items() if axis.ndim == 1}
    scalars = {k: axis for k, axis in axes.items() if axis.ndim == 0 and k in dataset.coords}
    if role != "time":  # a bare dimension only counts, and says nothing of place or pressure
        along = {k: axis for k, axis in along.items() if k in dataset.variables}
    for candidates in [along] if role in ("lat", "lon") else [along, scalars]:
        if found := _conventions.find(role, candidates, names.get(role)):
            return candidates[found[0]]
    if role in names or role in ("lat", "lon"):
        raise ValueError(
            f"The wind {key!r} has no {ROLES[role].title} axis among {_listed(along)}. Give its "
            f'name, as in names={{"{role}": ...}}, or regrid a curvilinear or projected field to '
            "latitudes and longitudes first."
        )
    return None


def _locate(dataset: "Dataset", key: Hashable, level: float | None, names: dict[str, str]) -> Piece:
    lat, lon, vertical, time = (
        _axis(role, dataset, key, names) for role in ("lat", "lon", "level", "time")
    )
    if lat.dims == lon.dims:
        raise ValueError(f"The wind {key!r} is on an unstructured grid. Regrid it first.")
    if dataset[key].size == 0:
        raise ValueError(f"The wind {key!r} is empty: its sizes are {dict(dataset[key].sizes)}.")
    data, label = _choose_level(dataset[key], vertical, level)
    dims = (*(() if time is None else time.dims), *lat.dims, *lon.dims)
    for dim in set(data.dims) - set(dims):
        if data.sizes[dim] > 1:
            raise ValueError(
                f"The wind {key!r} has a further dimension {dim!r} of length {data.sizes[dim]}. "
                f"Choose one entry and pass the Dataset, as in dataset.isel({dim}=0), or, if it is "
                f'the time or the level, say so, as in names={{"time": "{dim}"}}.'
            )
        data = data.isel({dim: 0})
    north, east = _conventions.degrees(lat), _conventions.degrees(lon)
    rows, cols = np.argsort(north), np.argsort(east)
    # Of a meridian that comes twice, as -180 and 180 or as 0 and 360, the western copy is kept.
    cols = cols[east[cols] < east.min() + 360 - SAME_PLACE]
    east = wrap(east, 360)
    cols = cols[np.argsort(east[cols])]
    north = np.where(np.abs(np.abs(north) - 90) < 1e-4, np.round(north), north)
    labels = np.zeros(1) if time is None else np.atleast_1d(time.values)
    seconds = None if time is None else _conventions.seconds(time)
    return Piece(data, dims, north[rows], east[cols], rows, cols, label, labels, seconds)


def _choose_level(
    data: "DataArray", axis: "DataArray | None", level: float | None
) -> tuple["DataArray", str]:
    """The field on the level asked for, and a description of that level."""
    name = f"The wind {data.name!r}"
    if axis is None:
        if level is not None:
            raise ValueError(
                f"{name} names no level, so level={level:g} cannot be confirmed. Leave out level."
            )
        return data, ""
    pressures = _conventions.hectopascals(axis)
    if pressures is None:
        listed = f"{axis.name} = {_listed(np.ravel(axis))} {attribute(axis, 'units')}".strip()
        if level is not None or axis.size > 1:
            raise ValueError(
                f"{name} is not on pressure levels, but on {listed}. Leave out level; of several, "
                f"choose one and pass the Dataset, as in dataset.isel({axis.name}=0)."
            )
        return data, listed
    listed = f"{_listed(pressures)} hPa"
    if level is None and pressures.size > 1:
        raise ValueError(f"{name} has several levels: {listed}. Choose one with level=.")
    matches = np.flatnonzero(np.isclose(pressures, level or pressures[0], rtol=1e-5))
    if matches.size == 0:
        raise ValueError(f"{name} has no level at {level:g} hPa. Choose from {listed}.")
    return data.isel(dict.fromkeys(axis.dims, matches[0])), f"{pressures[matches[0]]:.5g} hPa"
