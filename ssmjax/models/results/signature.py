"""The part of a likelihood that is not data: which parameters it takes, and for how many panels."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ssmjax.errors import InputError
from ssmjax.factor.derivatives.unconstrained import Unconstrained
from ssmjax.factor.model import Params
from ssmjax.models.inference.members import Members
from ssmjax.models.spec.parameterisation import parameterisation
from ssmjax.models.state.record import Record


class Signature:
    """Equal signatures share compiled programs. ``members`` is None for a single panel.

    ``order`` has the kernel's columns of the ``series`` that any record uses.
    """

    def __init__(self, records: Sequence[Record], members: Members | None) -> None:
        first, self.members = records[0], members
        table, encodings = first.panel.series.index, [record.encoding for record in records]
        self.mapping = mapping = parameterisation(first.structure, encodings, table)
        columns = first.encoding.names.get_indexer(table)
        self.order = columns[mapping.free.variance[columns]]
        self.series, self.factors = first.encoding.names[self.order], first.structure.factors
        self.sizes = {name: len(x) for name, x in mapping.unconstrain(first.params).items()}
        arrays = jax.tree.leaves((mapping.free, mapping.held, mapping.restrictions, self.order))
        self._key = (
            tuple((array.shape, array.tobytes()) for array in arrays),
            (tuple(self.series), tuple(self.factors)),
            members and (members.count, members.mesh),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Signature) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def unconstrained(self, records: Sequence[Record]) -> Unconstrained:
        """The records' parameters, as users get them."""
        each = [self.mapping.unconstrain(record.params) for record in records]
        stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *each)
        return jax.device_put(each[0] if self.members is None else stacked)

    def checked(self, params: Any) -> Unconstrained:
        """With the leading axis, if there are members."""
        if not isinstance(params, Mapping) or set(params) != set(self.sizes):
            raise InputError(
                f"params must be a dict like this likelihood's own, of {', '.join(self.sizes)}."
            )
        leading, checked = () if self.members is None else (self.members.count,), {}
        for name, size in self.sizes.items():
            values = jnp.asarray(params[name], float)
            if values.shape not in ((size,), (*leading, size)):
                raise InputError(
                    f"params[{name!r}] must have the shape {(*leading, size)}, not "
                    f"{values.shape}. For many sets of parameters, use jax.vmap."
                )
            checked[name] = jnp.broadcast_to(values, (*leading, size))
        return checked

    def constrained(self, params: Unconstrained) -> Params:
        return self.each(self.mapping.constrain)(self.checked(params))

    def each(self, function: Callable) -> Callable:
        """A cheap function of one member, for all."""
        return function if self.members is None else jax.vmap(function)

    def placed(self, trees: list) -> Any:
        """The members' data, on their devices."""
        return jax.device_put(trees[0]) if self.members is None else self.members.stack(trees)

    def apply(self, function: Callable, params: Unconstrained, *data: Any) -> Any:
        """A function of the kernel's parameters and of ``placed`` data, for all members."""
        if self.members is None:
            return function(self.constrained(params), *data)
        return self.members.map(function, self.constrained(params), *data)
