"""The scale and orthogonality restrictions that identify the factors."""

import math

from fastmldfm.kernels.jit import Array, kernel
from fastmldfm.kernels.products import add_scaled, dot, set_product, set_scaled
from fastmldfm.kernels.solve import SINGULAR


@kernel
def orthonormalise(
    factors: Array,
    chains: Array,
    depths: Array,
    known: Array,
    norms: Array,
    constant: Array,
    basis: Array,
) -> int:
    """Make each factor orthogonal to the factors before it in its chain, in every job.

    ``chains[a, :depths[a]]`` lists the ancestors of factor ``a``, the earlier factors of its
    node, then ``a``. Inner products run over the periods where ``known[a]`` is one, and factor
    ``a`` ends with the sum of squares ``norms[a]``. Unless ``constant`` is empty, factors are made
    orthogonal to it too. Returns a factor that its chain spans, or -1.
    """
    spanned = -1
    for job in range(len(factors)):
        for a in range(len(chains)):
            # Overlapping ancestors are not orthogonal to each other, so the basis is built anew.
            for p in range(depths[a]):
                vector, masked = basis[0, p], basis[1, p]
                set_scaled(vector, 1.0, factors[job, chains[a, p]])
                set_product(masked, vector, known[a])
                before = dot(masked, vector)
                if len(constant):
                    add_scaled(vector, -dot(masked, constant) / dot(known[a], constant), constant)
                for q in range(p):
                    add_scaled(vector, -dot(basis[1, q], vector), basis[0, q])
                set_product(masked, vector, known[a])
                after = dot(masked, vector)
                weight = 0.0
                if after > SINGULAR * before:
                    weight = 1.0 / math.sqrt(after)
                elif spanned < 0:
                    spanned = a
                set_scaled(vector, weight, vector)
                set_scaled(masked, weight, masked)
            set_scaled(factors[job, a], math.sqrt(norms[a]), basis[0, depths[a] - 1])
    return spanned
