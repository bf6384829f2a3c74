"""Factors of small matrices, straight from LAPACK: at this size NumPy's wrappers cost more than the arithmetic."""

import numpy as np
from scipy.linalg import lapack

from gnss_integrity_nodes.arrays import Floats


def whitening(matrix: Floats) -> Floats:
    """The lower triangle `W` of a positive definite matrix whose inverse is `W.T @ W`."""
    root, failure = lapack.dpotrf(matrix, lower=True)
    if failure:
        raise np.linalg.LinAlgError("a matrix is not positive definite")
    return np.asarray(lapack.dtrtri(root, lower=True, overwrite_c=True)[0])


def triangle_of(matrix: Floats) -> Floats:
    """The `R` of its QR factors."""
    return np.asarray(np.triu(lapack.dgeqrf(matrix)[0][: matrix.shape[1]]))
