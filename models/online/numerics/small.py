"""Sorting and linear algebra for a handful of numbers, in place and without allocating."""

import math
from typing import Any

from countcast.models.parts import inline, part


@part
def median(values: Any, count: int) -> float:
    """Of the first `count` values, which it sorts."""
    for i in range(1, count):
        value = values[i]
        for place in range(i):  # With no branch to guess wrong.
            other = values[place]
            values[place] = other if other < value else value
            value = other if other > value else value
        values[i] = value
    return float(values[(count - 1) // 2] + values[count // 2]) / 2


@inline
def total(values: Any) -> float:
    """Their sum, taken in two halves so that each addition need not wait for the last."""
    half, front, back = len(values) // 2, 0.0, 0.0
    for i in range(half):
        front, back = front + values[i], back + values[half + i]
    return float(front + back + (values[-1] if len(values) % 2 else 0.0))


@part
def factorise(matrix: Any, size: int) -> None:
    """Replace the lower triangle of a positive definite matrix by its Cholesky factor."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            # Rounding can take the rest below zero where columns are collinear.
            least = 1e-12 * matrix[i, i] + 1e-300
            matrix[i, j] = rest / matrix[j, j] if j < i else math.sqrt(max(rest, least))


@part
def whiten(factor: Any, vector: Any, size: int) -> float:
    """Replace v by inverse(factor) v. Returns its squared length, which is v' inverse(matrix) v."""
    length = 0.0
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
        length += vector[i] ** 2
    return length


@part
def solve(factor: Any, vector: Any, size: int) -> None:
    """Replace v by inverse(matrix) v."""
    whiten(factor, vector, size)
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]
