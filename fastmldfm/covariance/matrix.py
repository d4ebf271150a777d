"""The algebra of a covariance that is low rank, plus sparse, plus low rank within blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from fastmldfm.core.errors import InputError
from fastmldfm.core.lazy import lazy
from fastmldfm.core.memory import require_memory
from fastmldfm.covariance.definite import correlations, factorise
from fastmldfm.covariance.sparse import Thresholded
from fastmldfm.kernels.jit import Array

_NOT_DEFINITE = (
    "The noise covariance is not positive definite, as happens if its pairs are edited or "
    "dropped. Use the parts as they were estimated."
)
# The peak while an entry goes into a sparse matrix, with its copies and positions.
_BYTES_PER_ENTRY = 64


def members_of(codes: Array) -> list[Array]:
    """The positions of each code that occurs, in rising order of code."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def narrowed(root: Array) -> Array:
    """A square R with R R' = ``root @ root.T``, for a root with more columns than rows."""
    return linalg.qr(root.T, mode="r", check_finite=False)[0][: len(root)].T


def _cholesky(matrix: Array) -> Any:
    """From the upper triangle, which LAPACK reads in place as the lower one of the transpose."""
    try:
        return linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        raise InputError(_NOT_DEFINITE) from None


class _SparseInverse:
    """The inverse of a sparse covariance, and its log-determinant."""

    def __init__(self, kept: Thresholded) -> None:
        self.deviations = np.sqrt(kept.variances)[:, None]
        self.logdet, self.factors = float(np.log(kept.variances).sum()), None
        if len(kept.row):
            try:
                self.factors = factorise(correlations(kept))
            except RuntimeError:  # Exactly singular.
                raise InputError(_NOT_DEFINITE) from None
            if not ((pivots := self.factors.U.diagonal()) > 0).all():
                raise InputError(_NOT_DEFINITE)
            self.logdet += float(np.log(pivots).sum())

    def __call__(self, b: Array) -> Array:
        if self.factors is None:
            return b / self.deviations**2
        return self.factors.solve(b / self.deviations) / self.deviations

    def root(self) -> sparse.csr_array:
        """R with R R' equal to the covariance."""
        scale = sparse.diags_array(self.deviations[:, 0])
        if self.factors is None:
            return sparse.csr_array(scale)
        require_memory(
            _BYTES_PER_ENTRY * self.factors.nnz / 2, "The square root", "Raise the threshold."
        )
        lower = sparse.csr_array(self.factors.L)[self.factors.perm_r]
        return sparse.csr_array(
            scale @ lower @ sparse.diags_array(np.sqrt(self.factors.U.diagonal()))
        )


class _Woodbury:
    """The inverse of A + U U' and its log-determinant, given those of A."""

    def __init__(self, inverse: Callable[[Array], Array], logdet: float, root: Array) -> None:
        self.inverse, self.solved = inverse, inverse(root)
        self.capacitance = _cholesky(np.eye(root.shape[1]) + root.T @ self.solved)
        self.logdet = logdet + 2 * float(np.log(self.capacitance[0].diagonal()).sum())

    def __call__(self, b: Array) -> Array:
        inner = linalg.cho_solve(self.capacitance, self.solved.T @ b, check_finite=False)
        return self.inverse(b) - self.solved @ inner


class _DenseInverse:
    """The inverse of A + U U' and its log-determinant, where U has no more rows than columns."""

    def __init__(self, kept: Thresholded, root: Array) -> None:
        matrix = root @ root.T
        matrix[np.diag_indices(len(root))] += kept.variances
        matrix[kept.column, kept.row] += kept.covariances
        self.factor = _cholesky(matrix)
        self.logdet = 2 * float(np.log(self.factor[0].diagonal()).sum())

    def __call__(self, b: Array) -> Array:
        return linalg.cho_solve(self.factor, b, check_finite=False)


class _BlockInverse:
    """The inverse of the noise, block by block, and its log-determinant."""

    def __init__(self, matrix: "Matrix") -> None:
        self.parts: list[tuple[Array, _DenseInverse | _Woodbury]] = []
        for rows in matrix.members:
            kept, root = matrix.kept.take(rows), matrix.block_loadings[rows]
            if len(rows) <= root.shape[1]:
                self.parts.append((rows, _DenseInverse(kept, root)))
            else:
                base = _SparseInverse(kept)
                self.parts.append((rows, _Woodbury(base, base.logdet, root)))
        self.logdet = sum(part.logdet for _, part in self.parts)

    def __call__(self, b: Array) -> Array:
        x = np.empty(b.shape)
        for rows, part in self.parts:
            x[rows] = part(b[rows])
        return x


@dataclass(frozen=True)
class Matrix:
    """Σ = L Φ L' + S + B B' within each block. No pair of the sparse S crosses two blocks."""

    loadings: Array
    factor_covariance: Array
    kept: Thresholded
    blocks: Array
    block_loadings: Array

    @classmethod
    def without_blocks(cls, loadings: Array, factors: Array, kept: Thresholded) -> "Matrix":
        """Low rank plus sparse."""
        n_series = len(loadings)
        return cls(loadings, factors, kept, np.zeros(n_series, np.intp), np.zeros((n_series, 0)))

    def take(self, series: Array) -> "Matrix":
        """The rows and columns ``series``."""
        return Matrix(
            self.loadings[series],
            self.factor_covariance,
            self.kept.take(series),
            self.blocks[series],
            self.block_loadings[series],
        )

    @lazy
    def root(self) -> Array:
        """U, with U U' = L Φ L'."""
        values, vectors = np.linalg.eigh(self.factor_covariance)
        return self.loadings @ (vectors * np.sqrt(np.maximum(values, 0.0)))

    @lazy
    def members(self) -> list[Array]:
        """The series of each block that has loadings."""
        return members_of(self.blocks) if self.block_loadings.shape[1] else []

    @lazy
    def _sparse(self) -> sparse.csr_array:
        entries = 2 * len(self.kept.row) + len(self.loadings)
        require_memory(_BYTES_PER_ENTRY * entries, "The noise's pairs", "Raise the threshold.")
        return self.kept.to_csr()

    @lazy
    def _inverse(self) -> _Woodbury:
        needed = 24.0 * (self.block_loadings.size + self.loadings.size)
        require_memory(needed, f"Solving for {len(self.root):,} series", "Use fewer series.")
        noise = _BlockInverse(self) if self.members else _SparseInverse(self.kept)
        return _Woodbury(noise, noise.logdet, self.root)

    def noise_variances(self) -> Array:
        """The diagonal of the noise."""
        return self.kept.variances + np.einsum("ik,ik->i", self.block_loadings, self.block_loadings)

    def diagonal(self) -> Array:
        """The variances."""
        return np.einsum("ia,ia->i", self.root, self.root) + self.noise_variances()

    def noise_times(self, x: Array) -> Array:
        """Σ_e x."""
        product = self._sparse @ x
        for rows in self.members:
            block = self.block_loadings[rows]
            product[rows] += block @ (block.T @ x[rows])
        return product

    def times(self, x: Array) -> Array:
        """Σ x."""
        return self.root @ (self.root.T @ x) + self.noise_times(x)

    def solve(self, b: Array) -> Array:
        """Σ⁻¹ b. Woodbury's identity loses digits to small noise; a refinement restores them."""
        x = self._inverse(b)
        return x + self._inverse(b - self.times(x))

    def logdet(self) -> float:
        """ln det Σ."""
        return self._inverse.logdet

    def min_variance_weights(self, allowed: Array) -> Array:
        """The fully invested weights of least variance, zero outside ``allowed``."""
        weights, part = np.zeros(len(allowed)), self
        if not allowed.all():
            part = self.take(np.flatnonzero(allowed))
        weights[allowed] = part.solve(np.ones((len(part.loadings), 1)))[:, 0]
        return weights / weights.sum()

    def _block_root(self) -> sparse.csr_array:
        """The blocks' loadings side by side, each with no more columns than it has series."""
        n_series, width = self.block_loadings.shape
        if not self.members:
            return sparse.csr_array((n_series, 0))
        blocks = [self.block_loadings[rows] for rows in self.members]
        blocks = [narrowed(x) if len(x) <= width else x for x in blocks]
        stacked = sparse.csr_array(sparse.block_diag(list(map(sparse.coo_array, blocks))))
        return stacked[np.argsort(np.concatenate(self.members))]

    def square_root(self) -> sparse.csr_array:
        """A sparse R with R R' = Σ."""
        entries = self.root.size + self.block_loadings.size + len(self.root)
        require_memory(_BYTES_PER_ENTRY * entries, "The square root", "Use fewer series.")
        parts = sparse.csr_array(self.root), self._block_root(), _SparseInverse(self.kept).root()
        return sparse.csr_array(sparse.hstack(parts))

    def noise(self) -> sparse.csr_array:
        """Σ_e, with every entry of its blocks."""
        if not self.members:
            return self._sparse
        entries = sum(len(rows) ** 2 for rows in self.members) + self.block_loadings.size
        require_memory(_BYTES_PER_ENTRY * entries, "The noise as a sparse matrix", "Use @ instead.")
        root = self._block_root()
        return sparse.csr_array(self._sparse + root @ root.T)

    def to_dense(self) -> Array:
        """Σ."""
        n, largest = len(self.root), max(map(len, self.members), default=0)
        needed = 8.0 * (n * n + self.root.size) + _BYTES_PER_ENTRY * (len(self.kept.row) + n)
        needed += 8.0 * largest * (6 * largest + 2 * self.block_loadings.shape[1])
        require_memory(needed, f"A dense matrix of {n:,} series", "Use @ and solve instead.")
        dense, kept = self.root @ self.root.T, self.kept
        dense[np.diag_indices(n)] += kept.variances
        dense[kept.row, kept.column] += kept.covariances
        dense[kept.column, kept.row] += kept.covariances
        for rows in self.members:
            block = self.block_loadings[rows]
            dense[np.ix_(rows, rows)] += block @ block.T
        return dense
