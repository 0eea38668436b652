"""A run kept for one sweep of the adjoint: whole if it is short, else as checkpoints.

Storing every stage of a long run is slower than computing it twice. The system must hand out and
clear the memory, and the adjoint then reads it backward, from outside the processor's cache. So a
long run keeps only the first state of each piece, and the adjoint repeats one piece at a time. The
gradient is the same to the last bit.

The loops of `rk4` are called directly and nothing is checked: on a small model, the checks and
copies of `Model.run` and `Model.adjoint` would cost as much as the integration.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array, IntArray
from . import rk4
from .model import Model

_CACHE_BYTES = 8 * 2**20
_ONE = np.ones(1)


def piece_length(model: Model, steps: int) -> int:
    """The number of steps to store at a time. Refuses a run whose checkpoints would not fit."""
    # Beside a tendency in NumPy, memory traffic costs nothing, and a second run is dear.
    room = _CACHE_BYTES if model._kernels.compiled else _checks.MEMORY_LIMIT // 2
    fits = room // (32 * model.size)
    # Pieces of half the root of the steps take the least memory: 32 * size * sqrt(steps) bytes.
    length = max(1, steps if steps <= fits else max(fits // 2, math.isqrt(steps) // 2))
    shape = (4 * (length + 1) + math.ceil(steps / length), model.size)
    advice = "Shorten the window, or use bfn, which stores no trajectory."
    _checks.require_memory("The checkpoints of the run", shape, advice)
    return length


class _Piece(NamedTuple):
    start: Array
    first: int
    steps: int
    rows: slice
    """Which of the wanted steps fall in this piece."""


class StoredRun:
    """The run from `state`, in pieces of `length` steps. A run that blows up raises.

    Attributes
    ----------
    states : ndarray, shape (len(at), size)
        The states at the increasing steps `at`.
    last : ndarray, shape (size,)
    """

    def __init__(self, model: Model, state: Array, steps: int, at: IntArray, length: int) -> None:
        self._model, self._steps, self._at = model, steps, at
        # One spare row holds the state at the end, so that all wanted states are gathered at once.
        self._stages = np.empty((length + 1, 4, model.size))
        self._pieces: list[_Piece] = []
        self.states, self.last = np.empty((at.size, model.size)), state
        rows = slice(0, 0)
        for first in range(0, max(steps, 1), length):
            count = min(length, steps - first)
            rows = slice(rows.stop, int(at.searchsorted(first + count, "right")))
            self._pieces.append(_Piece(self.last, first, count, rows))
            self.last = self._stages[count, 0] = self._run(self._pieces[-1])
            self.states[rows] = self._stages[at[rows] - first, 0]

    def adjoint(self, forcing: Array) -> Array:
        """The gradient with respect to the first state, from one for each row of `states`."""
        model, kernels = self._model, self._model._kernels
        loop, p = model._loop(rk4.adjoint), np.zeros(model.size)
        for piece in reversed(self._pieces):
            if piece is not self._held:
                self._run(piece)
            stages, when = self._stages[None, : piece.steps], self._at[piece.rows] - piece.first
            about = (kernels.adjoint, kernels.params, model.dt, stages, _ONE)
            if failed := loop(*about, when, np.ascontiguousarray(forcing[piece.rows]), p):
                model._diverged("adjoint run", piece.first + failed, self._steps)
        return p

    def _run(self, piece: _Piece) -> Array:
        """Store the stages of one piece, and return the state at its end."""
        model, kernels, x = self._model, self._model._kernels, piece.start.copy()
        loop, self._held = model._loop(rk4.forward), piece
        if failed := loop(kernels.tendency, kernels.params, model.dt, piece.steps, x, self._stages):
            model._diverged("run", piece.first + failed, self._steps)
        return x
