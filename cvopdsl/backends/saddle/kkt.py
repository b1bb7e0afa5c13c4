"""The Newton system of an interior-point step, for a positive diagonal D = (Dx, Dy):

(Q + Dx)·Δx + A'·Δy = rx   and   −A·Δx + Dy·Δy = ry
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from cvopdsl.arrays import Floats
from cvopdsl.backends.saddle.operator import Matrix
from cvopdsl.kernels import barrier

SPARSE_OPERATION = 12.0
"""What one operation on a sparse matrix costs, in those on a dense one."""


class System(ABC):
    """Rows with one entry are eliminated first, which only adds to Dx."""

    work: float
    """The operations of one factorisation."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, (self.m, self.n) = matrix, matrix.block.shape

    def factorise(self, diagonal: Floats) -> bool:
        """False if round-off has made the system indefinite."""
        matrix, n, end = self.matrix, self.n, self.n + self.m
        self._singles, self._dy = 1 / diagonal[end:], diagonal[n:end]
        self._dx = diagonal[:n] + np.bincount(matrix.columns, matrix.entries**2 * self._singles, n)
        return self._factorise()

    def solve(self, side: Floats) -> Floats:
        matrix, n, end = self.matrix, self.n, self.n + self.m
        if end == len(side):
            return np.concatenate(self._solve(side[:n], side[n:]))
        pull = np.bincount(matrix.columns, matrix.entries * side[end:] * self._singles, n)
        dx, dy = self._solve(side[:n] - pull, side[n:end])
        return np.concatenate([dx, dy, (side[end:] + matrix.entries * dx[matrix.columns]) * self._singles])

    @abstractmethod
    def _factorise(self) -> bool: ...

    @abstractmethod
    def _solve(self, rx: Floats, ry: Floats) -> tuple[Floats, Floats]: ...


class NormalEquations(System):
    """A dense Cholesky factor on the side of the variables or of the rows, whichever is cheaper."""

    def __init__(self, matrix: Matrix, hessian: Floats | None) -> None:
        super().__init__(matrix)
        self._hessian, self._transposed, (by_x, by_y) = hessian, matrix.block.T, normal_work(matrix)
        self._on_rows = hessian is None and by_y < by_x
        self.work = by_y if self._on_rows else by_x

    def _factorise(self) -> bool:
        tall, inner, outer = self.matrix.block, self._dy, self._dx
        if self._on_rows:
            tall, inner, outer = self._transposed, self._dx, self._dy
        if sp.issparse(tall) or not tall.size:
            tall, gram = sp.csr_array(tall), np.zeros((len(outer), len(outer)), order="F")
            barrier.add_gram(tall.indptr, tall.indices, tall.data, 1 / inner, gram.T)
        else:
            scaled = tall / np.sqrt(inner)[:, None]
            by_column = scaled.flags.f_contiguous
            gram = blas.dsyrk(1.0, scaled if by_column else scaled.T, trans=by_column, lower=1)
        if self._hessian is not None:
            gram += self._hessian.T
        gram.T.ravel()[:: len(outer) + 1] += outer
        self._factor, failed = lapack.dpotrf(gram, lower=1, clean=0, overwrite_a=1)
        return not failed

    def _inverse_times(self, side: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self._factor, side, lower=1)[0]) if len(side) else side

    def _solve(self, rx: Floats, ry: Floats) -> tuple[Floats, Floats]:
        if self._on_rows:
            dy = self._inverse_times(ry + self.matrix.block @ (rx / self._dx))
            return (rx - self._transposed @ dy) / self._dx, dy
        dx = self._inverse_times(rx - self._transposed @ (ry / self._dy))
        return dx, (ry + self.matrix.block @ dx) / self._dy


def normal_work(matrix: Matrix) -> tuple[float, float]:
    """The operations to form and factorise the normal equations of the variables, and of the rows."""
    block, (m, n) = matrix.block, map(float, matrix.block.shape)
    products = m * n * n, m * m * n
    if sp.issparse(block):
        by_row, by_column = (1.0 * counts for counts in (np.diff(block.indptr), np.bincount(block.indices)))
        products = SPARSE_OPERATION * (by_row @ by_row), SPARSE_OPERATION * (by_column @ by_column)
    return products[0] + n**3 / 3, products[1] + m**3 / 3


class SparseLdl(System):
    """QDLDL on the whole quasi-definite matrix. Its ordering is found once."""

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(matrix)
        block = matrix.block
        # The upper triangle by column: those of the rows are A's own rows, each followed by its diagonal entry.
        ends, size = block.indptr[1:], self.n + self.m
        indices = np.append(np.arange(self.n), np.insert(block.indices, ends, np.arange(self.n, size)))
        starts = np.append(np.arange(self.n), self.n + block.indptr + np.arange(self.m + 1))
        self._upper = sp.csc_matrix((np.ones(len(indices)), indices, starts), (size, size))
        self._diagonal = starts[1:] - 1
        self._entries = np.setdiff1d(np.arange(len(indices)), self._diagonal, assume_unique=True)
        self._solver: Any = None

    def _factorise(self) -> bool:
        import qdldl

        self._upper.data[self._entries] = self.matrix.block.data
        self._upper.data[self._diagonal] = np.append(self._dx, -self._dy)
        if self._solver is None:
            self._solver = qdldl.Solver(self._upper, upper=True)
            counts = np.diff(self._solver.factors()[0].indptr) + 3.0
            self.work = SPARSE_OPERATION * float(counts @ counts)
        else:
            self._solver.update(self._upper, upper=True)
        return True

    def _solve(self, rx: Floats, ry: Floats) -> tuple[Floats, Floats]:
        solution = self._solver.solve(np.append(rx, -ry))
        return solution[: self.n], solution[self.n :]
