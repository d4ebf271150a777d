"""The recursion behind every correlated draw."""

import math

from fastmldfm.kernels.jit import Array, kernel


@kernel
def autoregress(rows: Array, order: Array, phi: float) -> None:
    """Turn independent rows into a stationary AR(1) along ``order``, with the same variance."""
    fresh = math.sqrt(1.0 - phi * phi)
    for n in range(1, len(order)):
        row, previous = rows[order[n]], rows[order[n - 1]]
        for t in range(len(row)):
            row[t] = phi * previous[t] + fresh * row[t]
