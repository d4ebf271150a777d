"""Slow twins of the kernels: the formulas as they are written, with NaN for gaps."""

import numpy as np


def standardise(y):
    return (y - np.nanmean(y, 0)) / np.nanstd(y, 0, ddof=1)


def least_squares(x, y):
    seen = ~np.isnan(y)
    return np.linalg.lstsq(x[seen], y[seen], rcond=None)[0]


def loading_step(z, factors, pattern):
    loadings = np.zeros(pattern.shape)
    for i, free in enumerate(pattern):
        loadings[i, free] = least_squares(factors[:, free], z[:, i])
    return loadings


def factor_step(z, loadings):
    return np.array([least_squares(loadings, row) for row in z])


def alternate(z, pattern, factors):
    """Plain alternation, until the fitted values stop moving."""
    fitted = 0
    for _ in range(5000):
        loadings = loading_step(z, factors, pattern)
        factors = factor_step(z, loadings)
        fitted, previous = factors @ loadings.T, fitted
        if np.abs(fitted - previous).max() < 1e-9:
            return factors, loadings
    raise AssertionError("the twin did not converge")


def nodes_of(pattern):
    """For each node, its columns and those of its strict supersets."""
    held = [frozenset(np.flatnonzero(column)) for column in pattern.T]
    return [
        ([a for a, x in enumerate(held) if x == node], [a for a, x in enumerate(held) if x > node])
        for node in dict.fromkeys(held)
    ]


def identify_near(factors, pattern, target):
    factors = factors.copy()
    for own, above in nodes_of(pattern):
        rest = (
            factors[:, own]
            - factors[:, above] @ np.linalg.pinv(factors[:, above]) @ factors[:, own]
        )
        basis = np.linalg.qr(rest)[0] * np.sqrt(len(factors))
        left, _, right = np.linalg.svd(basis.T @ target[:, own])
        factors[:, own] = basis @ left @ right
    return factors


def threshold(e, delta, rule="hard", log=np.log):
    n = e.shape[1]
    out = np.diag(np.nanmean(e**2, 0))
    for i in range(n):
        products = e[:, :i] * e[:, [i]]
        counts = (~np.isnan(products)).sum(0)
        sigma = np.nanmean(products, 0)
        cut = delta * (n**-0.5 + np.sqrt(log(n) / counts)) * np.nanstd(products, 0)
        soft = np.sign(sigma) * np.maximum(np.abs(sigma) - cut, 0)
        middle = (2.7 * sigma - np.sign(sigma) * 3.7 * cut) / 1.7
        out[i, :i] = out[:i, i] = {
            "hard": sigma * (np.abs(sigma) >= cut),
            "soft": soft,
            "scad": np.select(
                [np.abs(sigma) <= 2 * cut, np.abs(sigma) <= 3.7 * cut], [soft, middle], sigma
            ),
        }[rule]
    return out


def sandwich(e, loadings, covariance_at):
    matrices = []
    for t, row in enumerate(e):
        seen = ~np.isnan(row)
        weights = np.linalg.pinv(loadings[seen]).T
        matrices.append(weights.T @ covariance_at(t)[np.ix_(seen, seen)] @ weights)
    return np.array(matrices)


def newey_west(e, factors, n_lags):
    """The variances of one series' loadings."""
    seen = ~np.isnan(e)
    scores = factors * np.nan_to_num(e)[:, None]
    distance = np.abs(np.subtract.outer(range(len(e)), range(len(e))))
    bread = np.linalg.inv(factors[seen].T @ factors[seen])
    return np.diag(bread @ scores.T @ np.maximum(1 - distance / (n_lags + 1), 0) @ scores @ bread)


def influences(e, factors, loadings, pattern, groups):
    """Each series' influence on the identified factors, by the dense Hessian, and its score."""
    (n_periods, r), seen, e = factors.shape, ~np.isnan(e), np.nan_to_num(e)
    hessian = np.zeros((n_periods, r, n_periods, r))
    for i, free in enumerate(pattern):
        x, weighted = factors[:, free] * seen[:, [i]], np.outer(seen[:, i], loadings[i])
        cross = weighted[:, :, None] * x[:, None] - e[:, i, None, None] * np.eye(r)[:, free]
        hessian += np.einsum("ts,ta,tb->tasb", np.eye(n_periods), weighted, weighted)
        hessian -= np.einsum("tac,cd,sbd->tasb", cross, np.linalg.inv(x.T @ x), cross)
    restrictions = []
    for own, above in nodes_of(pattern):
        for a in own:
            for b in own + above:
                row = np.zeros((n_periods, r))
                row[:, a] = factors[:, b]
                if b in above:
                    row[:, b] = factors[:, a]
                restrictions.append(row.ravel())
    allowed = np.linalg.svd(restrictions)[2][len(restrictions) :]
    scores = (e.T[:, :, None] * loadings[:, None]).reshape(len(pattern), -1)
    for group in set(groups):
        scores[groups == group] -= scores[groups == group].mean(0)
    curvature = allowed @ hessian.reshape(n_periods * r, -1) @ allowed.T
    steps = np.linalg.solve(curvature, allowed @ scores.T).T @ allowed
    return steps.reshape(-1, n_periods, r), scores.reshape(-1, n_periods, r)
