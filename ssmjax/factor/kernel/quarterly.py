"""One quarter of the slow series, as the matrices of a state-space model.

The state ``s`` holds ``z`` (see ``collapse``), each slow series' ``u``, and its running sums ``c``.
A quarter maps it to ``w``, which is the next state and then the quarter's totals ``y``:

    w = offset + B Z + carry·u + D s + H ε

``carry``, ``D`` and ``H`` are made of diagonal blocks. A large state is kept in blocks, to skip the
zeros. A small one is held whole, because then the cost lies in the number of operations.
"""

from functools import reduce
from itertools import cycle
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssmjax.factor.kernel.block_matrix import BlockMatrix
from ssmjax.factor.model import STEP, Params, Sample, by_quarter
from ssmjax.factor.sample.aggregation import accumulator_weights

WHOLE = 40  # the most states that are held as one block
OF_Z, OF_U = 0, 1  # parts of the state


class Terms(NamedTuple):
    """All that depends on the parameters, for the outputs ``u``, ``c`` and ``y`` of each series."""

    offset: Float[Array, "*quarters outputs slow"]
    theta: Float[Array, "*quarters months slow stacked"]  # one month, if all three are alike
    carry: Float[Array, "*quarters outputs slow"]
    noise: Float[Array, "*quarters outputs outputs slow"]


class Quarter(NamedTuple):
    """The same as block matrices. ``noise`` is the covariance of ``H ε``."""

    offset: BlockMatrix
    B: BlockMatrix
    carry: BlockMatrix
    noise: BlockMatrix


def output_weights(sample: Sample) -> Array:
    """Of each output on the quarter's ``u``: ``(quarters, outputs, 3, slow)``."""
    weights = accumulator_weights(sample)[0]
    newest = jnp.broadcast_to(np.eye(STEP)[-1][:, None], weights[:, :1].shape)
    return jnp.concatenate([newest, weights], axis=1)


def shock_weights(psi: Array, weights: Array) -> list[Array]:
    """``H``: for each month, the weight of every output on its shock."""
    third = weights[:, :, 2]
    second = weights[:, :, 1] + psi * third
    return [weights[:, :, 0] + psi * second, second, third]


def shock_variances(params: Params, sample: Sample) -> list[Array]:
    """Of the slow series' shocks in each month of the quarters, ``(quarters or 1, slow)``."""
    variance, inflation = params.variance[sample.fast :], sample.inflation()
    if inflation is None:
        return [variance[None]] * STEP
    return [variance * by_quarter(inflation)[:, j, sample.fast :] for j in range(STEP)]


def terms(params: Params, sample: Sample) -> Terms:
    """For all quarters. A missing total is a zero with unit variance, and so says nothing."""
    slow = slice(sample.fast, None)
    delta, theta = params.loadings[slow, 0], params.loadings[slow, 1:]
    psi, weights = params.ar[slow], output_weights(sample)
    H, outputs = shock_weights(psi, weights), np.arange(weights.shape[1])[:, None]
    last = outputs == outputs[-1]
    missing = (last[:, None] & last) * ~sample.totals.observed[:, None, None]
    shocks = zip(shock_variances(params, sample), H, strict=True)
    theta = jnp.broadcast_to(theta, (len(weights), 1, *theta.shape))
    return Terms(
        offset=delta * (outputs > 0) * sum(weights[:, :, j] for j in range(STEP)),
        theta=theta if sample.shift is None else theta + by_quarter(sample.shift),
        carry=psi * H[0],
        noise=sum(v[:, None, None] * h[:, :, None] * h[:, None] for v, h in shocks) + missing,
    )


class Partition:
    """How ``s`` and ``w`` are cut into blocks, for ``z`` factor states and ``n`` slow series."""

    def __init__(self, factors: int, z: int, n: int, outputs: int) -> None:
        self.factors, self.z, self.n, self.outputs = factors, z, n, outputs
        self.size = z + n * (outputs - 1)
        self.whole = self.size <= WHOLE
        self.sizes = [self.size] if self.whole else [z] + [n] * (outputs - 1)

    def quarter(self, terms: Terms, weights: Array, handover: Array) -> Quarter:
        """``weights`` are those of ``c`` and ``y`` on the three months."""
        z, n, eye, width = self.z, self.n, np.eye(self.n), handover.shape[1]
        starts, room = self.factors * np.arange(STEP)[::-1], width - terms.theta.shape[-1]
        months = zip(cycle(list(terms.theta)), starts)
        placed = [jnp.pad(theta, ((0, 0), (start, room - start))) for theta, start in months]
        loads = [reduce(jnp.add, map(jnp.multiply, w[..., None], placed)) for w in weights]
        if not self.whole:
            empty = [None] * (self.outputs + 1)
            return Quarter(
                BlockMatrix.row(None, *terms.offset[:, None]),
                BlockMatrix.column(handover, None, *loads),
                BlockMatrix.column(None, *terms.carry),
                BlockMatrix([empty, *([None, *row] for row in terms.noise)]),
            )
        B = jnp.concatenate([handover, jnp.zeros((n, width)), *loads])
        noise = (terms.noise[:, None] * eye[:, None]).reshape(self.outputs * n, -1)
        carry = jnp.pad((terms.carry[..., None] * eye).reshape(-1, n), ((z, 0), (0, 0)))
        offset = jnp.pad(terms.offset.ravel(), (z, 0))[None]
        return Quarter(*map(BlockMatrix.row, (offset, B, carry, jnp.pad(noise, (z, 0)))))

    def from_sums(self, weights: Array) -> BlockMatrix:
        """``D``, from the weights of ``c`` and ``y`` on the old sums."""
        if not self.whole:
            empty = [None] * self.outputs
            return BlockMatrix([empty, empty, *([None, None, *row] for row in weights)])
        dense = (weights[:, None] * np.eye(self.n)[:, None]).reshape(len(weights) * self.n, -1)
        return BlockMatrix.row(jnp.pad(dense, (self.z + self.n, 0)))

    def columns(self, matrix: BlockMatrix, part: int) -> BlockMatrix:
        """Those of ``z`` or of ``u``, out of the columns of ``s``."""
        if self.whole:
            return BlockMatrix.row(matrix.at()[:, self._span(part)])
        return matrix[:, part : part + 1]

    def placed(self, matrix: BlockMatrix, part: int) -> BlockMatrix:
        """The reverse of ``columns``, with zeros in the others."""
        if self.whole:
            span = self._span(part)
            return BlockMatrix.row(
                jnp.pad(matrix.at(), ((0, 0), (span.start, self.size - span.stop)))
            )
        return BlockMatrix(
            [None] * part + [*row] + [None] * (self.outputs - part - 1) for row in matrix.rows
        )

    def split(self, matrix: BlockMatrix) -> BlockMatrix:
        """A vector or a matrix over ``w``, with ``y`` in blocks of its own."""
        if not self.whole:
            return matrix
        rows = jnp.split(matrix.at(), [self.size] if len(matrix.at()) > 1 else [])
        return BlockMatrix(jnp.split(row, [self.size], axis=1) for row in rows)

    def joined(self, matrix: BlockMatrix) -> BlockMatrix:
        """The reverse of ``split``."""
        grid: list[Any] = list(map(list, matrix.rows))
        return BlockMatrix.row(jnp.block(grid)) if self.whole else matrix

    def zeros(self) -> tuple[BlockMatrix, BlockMatrix]:
        """A vector and a matrix over ``s``."""
        sizes = self.sizes
        matrix = BlockMatrix([jnp.zeros((i, j)) for j in sizes] for i in sizes)
        return BlockMatrix.row(*(jnp.zeros((1, j)) for j in sizes)), matrix

    def _span(self, part: int) -> slice:
        return slice(self.z, self.z + self.n) if part == OF_U else slice(0, self.z)
