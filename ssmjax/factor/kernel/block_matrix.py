"""Block matrices whose zero and diagonal blocks cost nothing.

The quarterly transition is diagonal but for a few columns. Held as a grid of blocks, it is never
formed, and nothing is ever concatenated, which on a CPU costs as much as a matrix product.
"""

from collections.abc import Iterable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssmjax.kalman.numerics.linalg import diagonal, matmul, symmetrise

Entry = Array | None  # a matrix, the diagonal of one, or None for zeros


@jax.tree_util.register_pytree_node_class
class BlockMatrix:
    """A grid of blocks under ``+``, ``-``, ``@`` and ``.T``. A vector is a one-row matrix."""

    def __init__(self, rows: Iterable[Iterable[Entry]]) -> None:
        self.rows = tuple(tuple(row) for row in rows)

    @classmethod
    def column(cls, *blocks: Entry) -> "BlockMatrix":
        return cls([block] for block in blocks)

    @classmethod
    def row(cls, *blocks: Entry) -> "BlockMatrix":
        return cls([blocks])

    def tree_flatten(self) -> tuple[tuple, None]:
        return self.rows, None

    @classmethod
    def tree_unflatten(cls, _: None, rows: tuple) -> "BlockMatrix":
        return cls(rows)

    def __getitem__(self, index: tuple[slice, slice]) -> "BlockMatrix":
        return BlockMatrix(row[index[1]] for row in self.rows[index[0]])

    def at(self, row: int = 0, column: int = 0) -> Array:
        """One block that is known not to be zero."""
        block = self.rows[row][column]
        assert block is not None
        return block

    @property
    def T(self) -> "BlockMatrix":
        return BlockMatrix(zip(*jax.tree.map(jnp.transpose, self.rows), strict=True))

    def above(self, other: "BlockMatrix") -> "BlockMatrix":
        return BlockMatrix(self.rows + other.rows)

    def beside(self, other: "BlockMatrix") -> "BlockMatrix":
        return BlockMatrix(a + b for a, b in zip(self.rows, other.rows, strict=True))

    def mirrored(self) -> "BlockMatrix":
        """The upper blocks and their transposes. The compiler then drops the lower ones."""
        lower = self.T.rows
        return BlockMatrix(lower[i][:i] + row[i:] for i, row in enumerate(self.rows))

    def symmetrised(self) -> "BlockMatrix":
        """``mirrored``, inside the diagonal blocks too: asymmetry from rounding would grow."""
        rows = enumerate(self.mirrored().rows)
        return BlockMatrix((*row[:i], symmetrise(self.at(i, i)), *row[i + 1 :]) for i, row in rows)

    def product_like(self, other: "BlockMatrix", pattern: "BlockMatrix") -> "BlockMatrix":
        """``self.T @ other``, but only the blocks and diagonals that ``pattern`` has."""

        def block(i: int, j: int, like: Entry) -> Entry:
            left, right = self[:, i : i + 1], other[:, j : j + 1]
            if like is None or like.ndim == 2:
                return None if like is None else (left.T @ right).at()
            sums = [(left.at(k) * right.at(k)).sum(axis=0) for k in range(len(self.rows))]
            return reduce(jnp.add, sums)

        return BlockMatrix(
            [block(i, j, like) for j, like in enumerate(row)] for i, row in enumerate(pattern.rows)
        )

    def like(self, pattern: "BlockMatrix") -> "BlockMatrix":
        """Only the blocks and diagonals that ``pattern`` has."""

        def block(whole: Entry, like: Entry) -> Entry:
            if like is None or whole is None:
                return None
            return diagonal(whole) if like.ndim < whole.ndim else whole

        return BlockMatrix(map(block, a, b) for a, b in zip(self.rows, pattern.rows, strict=True))

    def __neg__(self) -> "BlockMatrix":
        return jax.tree.map(jnp.negative, self)

    def __add__(self, other: "BlockMatrix") -> "BlockMatrix":
        return BlockMatrix(map(_add, a, b) for a, b in zip(self.rows, other.rows, strict=True))

    def __sub__(self, other: "BlockMatrix") -> "BlockMatrix":
        return self + -other

    def __matmul__(self, other: "BlockMatrix") -> "BlockMatrix":
        columns = list(zip(*other.rows, strict=True))
        return BlockMatrix(
            [reduce(_add, map(_multiply, row, column)) for column in columns] for row in self.rows
        )


def _add(a: Entry, b: Entry) -> Entry:
    if a is None or b is None:
        return b if a is None else a
    if a.ndim == b.ndim:
        return a + b
    matrix, entries = (a, b) if a.ndim == 2 else (b, a)
    return matrix + np.eye(len(entries)) * entries


def _multiply(a: Entry, b: Entry) -> Entry:
    if a is None or b is None:
        return None
    if a.ndim == b.ndim == 2:
        # With a transpose folded into its left side, a product takes a far slower CPU kernel.
        return matmul(lax.optimization_barrier(a), b)
    return (a[:, None] if b.ndim == 2 else a) * b


def assembled(rows: tuple, at: int, heights: Sequence[int], widths: Sequence[int]) -> np.ndarray:
    """One of a stack of block matrices, from their ``rows``, as a whole NumPy matrix."""
    whole, top = np.zeros((sum(heights), sum(widths))), 0
    for row, height in zip(rows, heights, strict=True):
        left = 0
        for block, width in zip(row, widths, strict=True):
            room, left = whole[top : top + height, left : left + width], left + width
            if block is not None and block.ndim == 3:
                room[:] = block[at]
            elif block is not None:
                room.flat[:: width + 1] = block[at]
        top += height
    return whole
