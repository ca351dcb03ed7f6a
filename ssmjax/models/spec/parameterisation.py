"""Which numbers a user's optimiser or sampler moves.

The estimator leaves the scale of the factors free, but a prior or a penalty on the loadings would
then mean nothing. So here the model's identification holds throughout, as far as it can be written
as fixed entries: the factors' signs stay free, and so does a rotation that no entry pins down.
"""

from functools import reduce
from operator import or_

import jax
import numpy as np
import pandas as pd

from ssmjax.factor.derivatives.unconstrained import Entries, Parameterisation
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.spec.identification import Identification
from ssmjax.models.spec.structure import Structure


def parameterisation(
    structure: Structure, encodings: list[Encoding], order: pd.Index
) -> Parameterisation:
    """For identified parameters. An entry is free if it is so under any of the ``encodings``."""
    each = [_for_one(structure, encoding, order) for encoding in encodings]
    free = jax.tree.map(lambda *masks: reduce(or_, masks), *(one.free for one in each))
    return Parameterisation(free, each[0].held, each[0].restrictions, structure.block_of)


def _for_one(structure: Structure, encoding: Encoding, order: pd.Index) -> Parameterisation:
    restrictions, held = structure.restrict(encoding)
    loadings, ar, variance, transition, mix = map(np.array, restrictions.free)
    rule, scale = Identification(structure, encoding, order), np.zeros(len(mix), bool)
    for block, own, leaders in zip(structure.blocks, rule.own, rule.leaders, strict=True):
        if block.shocks < block.factors:
            continue
        shocks, fixed = np.ix_(own, mix[own[0]]), rule.held[:, own]
        held.shock_root[shocks], mix[shocks] = np.eye(len(own)), False
        if not np.isnan(fixed).all():
            scale[own] = np.nan_to_num(fixed).any(axis=0)
            mix[shocks] = np.tri(len(own), k=-1)
        elif structure.identification == "triangular":
            top = np.ix_(leaders, 1 + own)
            scale[own], loadings[top] = True, np.tri(len(own), k=-1)
            held.loadings[top] = np.eye(len(own))
    held.variance[:] = 1.0  # of the series that are left out
    free = Entries(loadings[:, 1:], loadings[:, 0], ar, variance, transition, scale, mix)
    return Parameterisation(free, held, restrictions, structure.block_of)
