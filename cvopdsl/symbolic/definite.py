"""Whether a symmetric matrix is positive semidefinite, whatever the units of its variables."""

import numpy as np
from scipy import sparse

from cvopdsl.arrays import Floats, Sparse

NEGATIVE = 1e-9
"""With a unit diagonal, an eigenvalue above minus this share of the largest is round-off."""

NEGLIGIBLE = 1e-14
"""With a unit diagonal, an eigenvalue below this share of the largest is zero."""

DENSE_BLOCK = 2500
"""A sparse block with more rows than this is factored by elimination instead of by eigenvalues."""


def is_clearly_semidefinite(matrix: Floats) -> bool:
    """A quick test of a dense matrix with a positive diagonal: no eigenvalue needs clipping."""
    units = np.sqrt(matrix.diagonal())
    try:
        np.linalg.cholesky(matrix / np.outer(units, units) + NEGLIGIBLE * len(matrix) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def root(matrix: Floats | Sparse) -> Floats | Sparse | None:
    """R with R'R = matrix, round-off clipped; None if it is not positive semidefinite. No row is all zero."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        return None
    units = np.sqrt(diagonal)
    if isinstance(matrix, np.ndarray):
        if np.count_nonzero(matrix) == len(units):
            return np.diag(units)
        factor = _by_eigenvalues(matrix / units / units[:, None])
        return None if factor is None else factor * units
    factor = _by_blocks(sparse.csr_array(matrix.multiply(1 / units).multiply(1 / units[:, None])))
    return None if factor is None else sparse.csr_array(factor.multiply(units))


def _by_eigenvalues(balanced: Floats) -> Floats | None:
    if not np.isfinite(balanced).all():
        return None
    values, vectors = np.linalg.eigh(balanced)
    if values[0] < -NEGATIVE * values[-1]:
        return None
    kept = values > NEGLIGIBLE * values[-1]
    factor: Floats = (vectors[:, kept] * np.sqrt(values[kept])).T
    return np.where(np.abs(factor) < NEGLIGIBLE, 0.0, factor)


def _by_blocks(balanced: Sparse) -> Sparse | None:
    """Variables that no term links are factored apart."""
    from scipy.sparse.csgraph import connected_components

    _, blocks = connected_components(balanced, directed=False)
    sizes = np.bincount(blocks)
    order = np.lexsort((blocks, sizes[blocks] > 1))
    first = int((sizes == 1).sum())
    ordered, factors = balanced[order][:, order], [sparse.eye_array(first)]
    for size in sizes[sizes > 1]:
        block = ordered[first : first + size, first : first + size]
        factor = _by_elimination(block) if size > DENSE_BLOCK else _by_eigenvalues(block.toarray())
        if factor is None:
            return None
        factors.append(sparse.coo_array(factor))
        first += size
    return sparse.block_diag(factors, format="csc")[:, np.argsort(order)]


def _by_elimination(balanced: Sparse) -> Sparse | None:
    """L·D·L' without pivoting, after a shift that lets a singular matrix through."""
    from scipy.sparse.linalg import splu

    shifted = sparse.csc_array(balanced + 100 * NEGLIGIBLE * sparse.eye_array(balanced.shape[0]))
    try:
        parts = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = parts.U.diagonal()
    if not (pivots > 0).all() or (parts.perm_r != parts.perm_c).any():
        return None
    return sparse.csc_array(parts.L.T.multiply(np.sqrt(pivots)[:, None]))[:, parts.perm_c]
