"""Compiled algebra on small matrices, for which NumPy's calls cost far more than the arithmetic.

Every array must be contiguous and writable, or Numba compiles another version. Plain loops keep the compilation short.
From Python, a single product is faster as `left.dot(right)`.
"""

import math
from functools import cache

import numpy as np

from nodes import compiled


@compiled
def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left @ right`."""
    result = np.zeros((left.shape[0], right.shape[1]))
    for row in range(left.shape[0]):
        for inner in range(left.shape[1]):
            for column in range(right.shape[1]):
                result[row, column] += left[row, inner] * right[inner, column]
    return result


@compiled
def applied(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return `matrix @ vector`."""
    result = np.zeros(matrix.shape[0])
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[row] += matrix[row, column] * vector[column]
    return result


@compiled
def transposed(matrix: np.ndarray) -> np.ndarray:
    """Return the transpose as a contiguous array."""
    result = np.zeros((matrix.shape[1], matrix.shape[0]))
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[column, row] = matrix[row, column]
    return result


@compiled
def propagated(transition: np.ndarray, covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return `transition @ covariance @ transition.T + noise`, which is made exactly symmetric."""
    half = product(transition, covariance)
    size = len(transition)
    result = np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            total = noise[row, column]
            for inner in range(len(covariance)):
                total += half[row, inner] * transition[column, inner]
            result[row, column] = total
            result[column, row] = total
    return result


@compiled
def inverse(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of a symmetric matrix, by the sweep operator. That of a singular one is not finite."""
    size = len(matrix)
    swept = np.zeros((size, size))
    for row in range(size):
        for column in range(size):
            swept[row, column] = -(matrix[row, column] + matrix[column, row]) / 2
    for pivot in range(size):
        scale = 1 / swept[pivot, pivot]
        for row in range(size):
            for column in range(size):
                if row != pivot and column != pivot:
                    swept[row, column] -= swept[row, pivot] * swept[pivot, column] * scale
        for other in range(size):
            swept[other, pivot] *= scale
            swept[pivot, other] = swept[other, pivot]
        swept[pivot, pivot] = -scale
    return swept


@compiled
def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of the lower Cholesky factor. Its last entry is NaN unless the matrix is positive definite."""
    size = len(matrix)
    root = np.zeros((size, size))
    result = np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= root[row, inner] * root[column, inner]
            if column < row:
                root[row, column] = rest / root[column, column]
            else:
                root[row, row] = math.sqrt(rest) if rest > 0 else math.nan
        result[row, row] = 1 / root[row, row]
        for column in range(row):
            for inner in range(column, row):
                result[row, column] -= root[row, inner] * result[inner, column] * result[row, row]
    return result


def identity(size: int) -> np.ndarray:
    """Return a new identity matrix, several times as fast as `np.eye` does."""
    return _identity(size).copy()


_identity = cache(np.eye)


def is_positive_definite(matrix: np.ndarray) -> bool:
    """Say whether a symmetric matrix is a valid covariance."""
    return not math.isnan(inverse_root(matrix)[-1, -1])
