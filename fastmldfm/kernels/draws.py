"""Turning random numbers, drawn outside, into subsamples."""

from fastmldfm.kernels.jit import Array, kernel


@kernel
def drop_series(
    ranked: Array, bounds: Array, n_kept: Array, uniforms: Array, orders: Array
) -> None:
    """Fill each row of ``orders`` with ``ranked``, moving a random few to the end of each group.

    A partial Fisher-Yates shuffle, which takes one uniform number for each dropped series.
    """
    for draw in range(len(orders)):
        order, used = orders[draw], 0
        for j in range(len(order)):
            order[j] = ranked[j]
        for s in range(len(n_kept)):
            for last in range(bounds[s + 1] - 1, bounds[s] + n_kept[s] - 1, -1):
                j = bounds[s] + int(uniforms[draw, used] * (last + 1 - bounds[s]))
                order[j], order[last] = order[last], order[j]
                used += 1
