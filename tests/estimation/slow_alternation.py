"""Plain alternation with an intercept for each series: the slow twin of a fit with gaps."""

import numpy as np

import naive


def loadings_and_intercepts(z, factors, pattern):
    both = naive.loading_step(
        z, np.c_[factors, np.ones(len(z))], np.c_[pattern, np.ones(len(pattern), bool)]
    )
    return both[:, :-1], both[:, -1]


def alternate(z, pattern, factors):
    """The centred factors, and the fitted values, once those stop moving."""
    fitted = 0
    for _ in range(5000):
        loadings, intercepts = loadings_and_intercepts(z, factors, pattern)
        factors = naive.factor_step(z - intercepts, loadings)
        fitted, previous = factors @ loadings.T + intercepts, fitted
        if np.abs(fitted - previous).max() < 1e-9:
            return factors - factors.mean(0), fitted
    raise AssertionError("the twin did not converge")
