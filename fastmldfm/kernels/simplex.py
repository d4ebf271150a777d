"""Exact quantile regression, by the simplex method of Barrodale and Roberts (1973).

A vertex is a fit through k observations, its basis. A step frees one of them, and slides along
that edge past as many other observations as still lower the loss.
"""

import math

from fastmldfm.kernels.jit import Array, helper, kernel

# Slopes and rates under this are rounding, for regressors that are orthogonal with unit variance.
_FLAT = 1e-9


@helper
def _combine(x: Array, weights: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for a in range(len(x)):
        row, weight = x[a], weights[a]
        for i in range(len(out)):
            out[i] += weight * row[i]


@helper
def _lowest_point(steps: Array, rates: Array, rows: Array, count: int, fall: float) -> int:
    """The row at whose step the slope ``-fall`` turns upwards: a weighted quickselect."""
    low, high, found = 0, count, -1
    while low < high:
        middle = (low + high) // 2
        pivot = rows[middle]
        high -= 1
        rows[middle], rows[high] = rows[high], pivot
        split, passed = low, 0.0
        for n in range(low, high):
            row = rows[n]
            if steps[row] < steps[pivot]:
                rows[n], rows[split] = rows[split], row
                split += 1
                passed += abs(rates[row])
        if passed >= fall:
            high, found = split, pivot
        elif passed + abs(rates[pivot]) >= fall - _FLAT:
            return int(pivot)
        else:
            low, fall = split, fall - passed - abs(rates[pivot])
    return found


@helper
def _exchange(x: Array, inverse: Array, leaving: int, entering: int) -> None:
    """Update the edges for a basis with one new observation."""
    k, pivot = len(x), 0.0
    for a in range(k):
        pivot += inverse[leaving, a] * x[a, entering]
    for a in range(k):
        inverse[leaving, a] /= pivot
    for j in range(k):
        if j != leaving:
            rate = 0.0
            for a in range(k):
                rate += inverse[j, a] * x[a, entering]
            for a in range(k):
                inverse[j, a] -= rate * inverse[leaving, a]


@kernel
def descend(
    x: Array,
    y: Array,
    used: Array,
    level: float,
    basis: Array,
    inverse: Array,
    work: Array,
    rows: Array,
) -> bool:
    """Move ``basis`` to the vertex of least loss; False if rounding kept it from arriving.

    ``x`` is by (regressor, observation), ``inverse`` is that of ``x[:, basis]``, and ``used`` is 0
    for an observation that is left out, else 1. No fit may pass through more than k values of
    ``y``. ``work`` has four rows as long as ``y``, and ``rows`` is one such row of integers.
    """
    k, n = x.shape
    residuals, rates, steps, vector = work[0], work[1], work[2], work[3]
    for a in range(k):
        vector[a] = 0.0
        for j in range(k):
            vector[a] += inverse[j, a] * y[basis[j]]
    _combine(x, vector, rates)
    for i in range(n):
        residuals[i] = y[i] - rates[i]
    for _ in range(1000 + 20 * n):
        for j in range(k):
            residuals[basis[j]] = 0.0
        for i in range(n):
            rates[i] = used[i] * (level * (residuals[i] > 0) - (1 - level) * (residuals[i] < 0))
        for a in range(k):
            total = 0.0
            for i in range(n):
                total += x[a, i] * rates[i]
            vector[a] = total
        leaving, steepest, fall, sign = -1, _FLAT, 0.0, 0.0
        for j in range(k):
            pull, length = 0.0, 0.0
            for a in range(k):
                pull += inverse[j, a] * vector[a]
                length += inverse[j, a] ** 2
            gain = abs(pull) - used[basis[j]] * (1 - level if pull > 0 else level)
            if gain > steepest * math.sqrt(length):
                leaving, steepest = j, gain / math.sqrt(length)
                fall, sign = gain, 1.0 if pull > 0 else -1.0
        if leaving < 0:
            return True
        _combine(x, inverse[leaving], rates)
        count = 0
        for i in range(n):
            steps[i] = sign * residuals[i] / rates[i]
            rows[count] = i
            count += (steps[i] > 0) & (used[i] * abs(rates[i]) > _FLAT)
        entering = _lowest_point(steps, rates, rows, count, fall)
        if entering < 0:
            return False
        step = sign * steps[entering]
        for i in range(n):
            residuals[i] -= step * rates[i]
        _exchange(x, inverse, leaving, entering)
        basis[leaving] = entering
    return False
