"""The Green function of a clamped fourth-order operator with constant coefficients."""

import math

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array

__all__ = ["green_function"]

_SERIES_TERMS = 32


def green_function(xi: ArrayLike, eta: ArrayLike, a: float, b: float, height: float) -> Array:
    r"""The response at `xi` to a unit source at `eta`, which is also their covariance.

    .. math::

        (\partial_\xi^4 - a\,\partial_\xi^2 + b)\,G(\xi, \eta) = \delta(\xi - \eta), \qquad
        G = \partial_\xi G = 0 \text{ at } \xi = 0 \text{ and } \xi = \text{height}.

    One form serves real, double and complex roots of :math:`s^4 - a s^2 + b`. It holds only
    decaying exponentials, so it cannot overflow. The error is round-off relative to the largest
    value of :math:`G`: close to a wall, where :math:`G` vanishes, fewer digits are right, and about
    :math:`\log_{10}(a/\sqrt{b})` are lost if :math:`b` is very small.

    Parameters
    ----------
    xi, eta : array_like
        Positions from 0 to `height`. They broadcast, to at most 16 million pairs (2 GiB).
    a : float
        Zero or more.
    b : float
        Positive.
    height : float
        The distance between the walls.

    Examples
    --------
    >>> import daviz, numpy as np
    >>> print(f"{daviz.green_function(1.5, 1.5, a=3, b=1, height=3):.10f}")
    0.0770486434
    >>> xi = np.linspace(0.5, 2.5, 5)
    >>> covariance = daviz.green_function(xi[:, None], xi, 3, 1, 3)
    >>> bool(np.linalg.eigvalsh(covariance).min() > 0)
    True
    """
    a, b = _checks.number("a", a, 0), _checks.positive("b", b)
    height = _checks.positive("height", height)
    x, y = _position("xi", xi, height), _position("eta", eta, height)
    shape = _checks.common_shape("For every pair, pass xi[:, None] and eta.", xi=x, eta=y)
    advice = "Evaluate it in blocks."
    _checks.require_memory("The Green function, with its workspace", (16, *shape), advice)
    inside = (x > 0) & (x < height) & (y > 0) & (y < height)  # no round-off on the walls
    return np.where(inside, green_derivative(x, y, a, b, height, (0, 0)), 0.0)[()]


def _position(name: str, value: ArrayLike, height: float) -> Array:
    x = _checks.array(name, value)
    outside = np.abs(x - height / 2) > height * (0.5 + 1e-7)  # float32 round-off is let in
    if outside.any():
        raise ValueError(
            f"{name} must lie between 0 and height = {height:g}, but holds {x[outside][0]:g}."
        )
    return np.clip(x, 0, height)


def green_derivative(
    xi: Array, eta: Array, a: float, b: float, height: float, orders: tuple[int, int]
) -> Array:
    """G, differentiated `orders` times (0 or 1 each) in `xi` and in `eta`. Nothing is checked."""
    if math.sqrt(a + 2 * math.sqrt(b)) * height < 2:
        unit = _short(xi / height, eta / height, a * height**2, b * height**4, orders)
        return unit * height ** (3 - sum(orders))
    return _long(xi, eta, a, b, height, orders)


def _long(
    xi: Array, eta: Array, a: float, b: float, height: float, orders: tuple[int, int]
) -> Array:
    """The Green function of the whole line, less the solution that cancels it at the walls."""
    root = math.sqrt(b)
    sigma, split = 0.5 * math.sqrt(a + 2 * root), 0.25 * (a - 2 * root)
    gap = math.sqrt(abs(split))

    def decaying(x: Array) -> Array:
        """The two decaying solutions whose value and slope at zero are (1, 0) and (0, 1)."""
        if split > 0:
            # The slow rate is sigma - gap, written so that nothing cancels.
            slow, fast = np.exp(-root / (sigma + gap) * x), np.expm1(-2 * gap * x)
            even, odd = slow * (1 + fast / 2), -slow * fast / (2 * gap)
        else:
            envelope = np.exp(-sigma * x)
            even, odd = envelope * np.cos(gap * x), envelope * x * np.sinc(gap * x / np.pi)
        return np.stack([even + sigma * odd, odd], axis=-1)

    slope = np.array([[0, 1], [-root, -2 * sigma]])  # decaying(x) @ slope is its derivative

    def from_walls(x: Array, order: int) -> Array:
        derive = np.linalg.matrix_power(slope, order)
        parts = decaying(x) @ derive, (-1) ** order * decaying(height - x) @ derive
        return np.concatenate(parts, axis=-1)

    i, j = orders
    free = decaying(np.abs(xi - eta)) @ np.linalg.matrix_power(slope, i + j)[:, 0]
    free = free * (-1) ** j * (np.sign(xi - eta) if i + j == 1 else 1)
    across = decaying(np.array(height))
    far = np.array([across, -across @ slope])
    walls = np.block([[np.eye(2), far], [far, np.eye(2)]])
    reflection = np.linalg.solve(walls, np.diag([1, root, 1, root]))
    reflected = np.sum(from_walls(xi, i) @ reflection * from_walls(eta, j), axis=-1)
    return (free - reflected) / (4 * sigma) / root


def _short(xi: Array, eta: Array, a: float, b: float, orders: tuple[int, int]) -> Array:
    """G between walls at 0 and 1 that are closer than its decay length, where `_long` cancels.

    It is built from the Taylor series of the solution that starts as x³/6. That solution and its
    slope are both clamped at zero.
    """
    derivatives = [0.0, 0.0, 0.0, 1.0]
    while len(derivatives) < _SERIES_TERMS:
        derivatives.append(a * derivatives[-2] - b * derivatives[-4])
    start = Polynomial([value / math.factorial(k) for k, value in enumerate(derivatives)])

    def clamped(x: Array | float, order: int) -> Array:
        return np.stack([start.deriv(order)(x), start.deriv(order + 1)(x)], axis=-1)

    coupling = -np.linalg.inv([clamped(1.0, 0), clamped(1.0, 1)])

    def ordered(low: Array, high: Array, i: int, j: int) -> Array:
        return (-1) ** j * np.sum(clamped(low, i) @ coupling * clamped(1 - high, j), axis=-1)

    return np.where(xi <= eta, ordered(xi, eta, *orders), ordered(eta, xi, *orders[::-1]))
