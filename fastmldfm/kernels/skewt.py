"""The distribution function and quantiles of the standard skew-t.

A skew-t is one coordinate of a spherical t in a half-plane, whose radius has an elementary law.
In polar coordinates, for z ≤ 0, shape α and ν degrees of freedom,

    F(z) = (1/π) ∫ (1 + z² cosh²u / ν)^(−ν/2) / cosh u du,   over u > asinh α.

The upper tail is the lower one of the opposite shape.
"""

import math

import numpy as np

from fastmldfm.kernels.jit import Array, helper, kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NEGLIGIBLE = 1e-13


@helper
def _integral(depth: float, dof: float, start: float, end: float) -> tuple[float, float]:
    """The integral at z = −depth from ``start`` ≥ 0, and minus its derivative in log depth."""
    ratio, mass, slope = depth * depth / dof, 0.0, 0.0
    while start < end:
        excess = ratio * math.cosh(start) ** 2
        decay = dof / (1 + 1 / excess)
        # Panels narrow where the integrand falls fast, and widen once it is a plain exponential.
        width = 7 / (1 + decay * math.tanh(start))
        if excess < 50 or start < 2:
            width = min(width, 1.0, 2 / math.sqrt(decay))
        width, value = min(width, end - start), 0.0
        for n in range(len(_NODES)):
            growth = math.exp(start + width * (1 + _NODES[n]) / 2)
            cosh = (growth + 1 / growth) / 2
            excess = ratio * cosh * cosh
            value = math.exp(-dof / 2 * math.log1p(excess)) / cosh
            mass += width / 2 * _WEIGHTS[n] * value
            slope += width / 2 * _WEIGHTS[n] * value * dof / (1 + 1 / excess)
        if not value > _NEGLIGIBLE * mass:
            break
        start += width
    return mass / math.pi, slope / math.pi


@helper
def _lower_tail(depth: float, shape: float, dof: float) -> tuple[float, float]:
    edge = math.asinh(abs(shape))
    mass, slope = _integral(depth, dof, edge, math.inf)
    if shape >= 0:
        return mass, slope
    inner_mass, inner_slope = _integral(depth, dof, 0.0, edge)
    return mass + 2 * inner_mass, slope + 2 * inner_slope


@helper
def _depth_of(chance: float, shape: float, dof: float) -> float:
    """Where the lower tail holds ``chance``: Newton's method on log F in asinh z, in a bracket."""
    low, high = 0.0, math.inf
    # The integrand at its peak, times a typical width, is a first guess at the tail.
    odds = max(0.45 * (0.5 - math.atan(shape) / math.pi) / chance, 1.1)
    square = dof * math.expm1(min(2 * math.log(odds) / dof, 600.0))
    x = math.asinh(math.sqrt(square / (1 + max(shape, 0.0) ** 2)))
    for _ in range(200):
        mass, slope = _lower_tail(math.sinh(x), shape, dof)
        low, high = (x, high) if mass > chance else (low, x)
        step = math.log(mass / chance) * mass / slope * math.tanh(x)
        if abs(step) < 1e-6 * min(x, 1.0):
            return math.sinh(x + step)
        x = x + step if low < x + step < high else min((low + high) / 2, 2 * x)
        if high - low < 1e-14:
            break
    return math.sinh(x)


@kernel
def distribution(z: Array, shape: Array, dof: Array, out: Array) -> None:
    """P(Z ≤ z), for finite arguments."""
    for i in range(len(z)):
        if z[i] <= 0:
            out[i] = _lower_tail(-z[i], shape[i], dof[i])[0]
        else:
            out[i] = 1 - _lower_tail(z[i], -shape[i], dof[i])[0]


@kernel
def quantiles(levels: Array, shape: Array, dof: Array, out: Array) -> None:
    """The inverse of :func:`distribution`, for levels strictly between 0 and 1."""
    for i in range(len(levels)):
        if levels[i] <= 0.5 - math.atan(shape[i]) / math.pi:
            out[i] = -_depth_of(levels[i], shape[i], dof[i])
        else:
            out[i] = _depth_of(1 - levels[i], -shape[i], dof[i])
