"""How many entries a sparse Cholesky factor will have, before any is computed."""

from fastmldfm.kernels.jit import Array, kernel


@kernel
def count_fill(starts: Array, columns: Array, most: int, parents: Array, visited: Array) -> int:
    """Entries below the factor's diagonal, or a number past ``most`` if there are more.

    The symmetric pattern is in CSR form, in order of elimination. Row i of the factor is the
    union of the paths from its entries up the elimination tree to i (Liu 1990). ``parents`` and
    ``visited`` are scratch, all -1.
    """
    count = 0
    for i in range(len(starts) - 1):
        visited[i] = i
        for entry in range(starts[i], starts[i + 1]):
            j = columns[entry]
            while j < i and visited[j] != i:
                visited[j] = i
                count += 1
                if parents[j] < 0:
                    parents[j] = i
                j = parents[j]
        if count > most:
            break
    return count
