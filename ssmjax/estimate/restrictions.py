"""Which entries of a model EM is to estimate, and whether it can."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from ssmjax.errors import InputError
from ssmjax.kalman import StateSpace
from ssmjax.kalman.model.arrays import AXES
from ssmjax.kalman.model.checks import known

# The coefficient, intercept and covariances of each equation.
OBSERVATION = ("design", "obs_intercept", "obs_cov", "obs_var")
STATE = ("transition", "state_intercept", "state_cov", "selection")


@jax.tree_util.register_static
class Restrictions:
    """Boolean masks by the name of an array. They are static under ``jit``.

    ``free`` marks the entries to estimate, in the arrays that have any. ``nonzero`` marks those of
    ``obs_cov``, ``state_cov`` and ``selection`` that are not held at zero.
    """

    def __init__(self, free: dict[str, np.ndarray], nonzero: dict[str, np.ndarray]) -> None:
        self.free, self.nonzero = free, nonzero
        self._key = tuple(
            frozenset((name, mask.tobytes()) for name, mask in masks.items())
            for masks in (free, nonzero)
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Restrictions) and self._key == other._key

    def independent(self, equation: tuple[str, ...]) -> bool:
        """Whether the errors of an equation are uncorrelated, whatever is estimated."""
        if (linked := self.nonzero.get(equation[2])) is None:
            return True
        if (R := self.nonzero.get(equation[3])) is not None:
            linked = R @ linked @ R.T
        return not np.triu(linked, 1).any()


def restrictions_of(
    model: StateSpace, fixed: Iterable[str] | Mapping[str, Any], diagonal: Iterable[str]
) -> Restrictions:
    """Read and check the arguments of ``fit_em``."""
    held, varying = _marks("fixed", fixed, AXES), set(model.time_varying())
    arrays = {name: x for name in AXES if (x := getattr(model, name)) is not None}
    estimable = set(arrays) - varying - {"selection", "initial_cov"}
    for name, mask in held.items():
        if mask.ndim and not (name not in estimable and mask.all()):
            _check_mask(name, mask, arrays[name].shape if name in estimable else None)
    free = {name: ~np.broadcast_to(held.get(name, False), arrays[name].shape) for name in estimable}
    nonzero = {
        name: _nonzero(arrays[name]) | free.get(name, False)
        for name in {"obs_cov", "state_cov", "selection"} & set(arrays)
    }
    for name, mask in _marks("diagonal", diagonal, ("obs_cov", "obs_var", "state_cov")).items():
        if mask.ndim:
            raise InputError("diagonal takes names only. To hold single entries, use fixed.")
        if mask and name in nonzero and np.any(free.get(name)):
            if (values := known(arrays[name])) is not None and np.triu(values, 1).any():
                raise InputError(f"{name} is to stay diagonal, so it must start diagonal.")
            nonzero[name] = np.eye(len(free[name]), dtype=bool)
            free[name] = free[name] & nonzero[name]
    free = {name: mask for name, mask in free.items() if mask.any()}
    _check_estimable(model, free)
    return Restrictions(free, nonzero)


def _marks(option: str, given: Any, allowed: Iterable[str]) -> dict[str, np.ndarray]:
    """A boolean, or a mask of them, for each array that an option names."""
    if not isinstance(given, Mapping):
        names = (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        if not all(isinstance(name, str) for name in names):
            raise InputError(
                f"{option} must be names of the model's arrays. To hold single entries, map names "
                "to masks, as in fixed={'transition': mask, 'design': True}."
            )
        given = dict.fromkeys(names, True)
    if unknown := set(given) - set(allowed):
        raise InputError(
            f"{option} names {sorted(map(str, unknown))}; choose from {', '.join(allowed)}."
        )
    marks = {}
    for name, value in given.items():
        if (mask := known(True if value is None else value)) is None or mask.dtype != bool:
            raise InputError(
                f"{option}['{name}'] must be True, False or a mask of them, and static under jit. "
                "The values to hold go in the model."
            )
        marks[name] = mask
    for name, twin in (("obs_cov", "obs_var"), ("obs_var", "obs_cov")):
        if name in marks and marks[name].all():
            marks.setdefault(twin, np.array(True))
    return marks


def _check_mask(name: str, mask: np.ndarray, shape: tuple[int, ...] | None) -> None:
    if shape is None:
        raise InputError(
            f"fixed leaves part of {name} free, but EM estimates only arrays that the model has "
            "and that are constant over time, and never selection or initial_cov. Hold all of it, "
            "or use fit_mle."
        )
    if mask.shape != shape:
        raise InputError(f"fixed['{name}'] has shape {mask.shape}, but {name} has shape {shape}.")
    if name.endswith("_cov") and (mask != mask.T).any():
        raise InputError(f"fixed['{name}'] must be symmetric, as {name} is. Write mask | mask.T.")


def _nonzero(array: Any) -> np.ndarray:
    """The entries of a matrix that are not known to be zero in every period."""
    if (values := known(array)) is None:
        return np.ones(array.shape[-2:], dtype=bool)
    return (values != 0).reshape(-1, *values.shape[-2:]).any(axis=0)


def _check_estimable(model: StateSpace, free: dict[str, np.ndarray]) -> None:
    varying = set(model.time_varying())
    for equation in (OBSERVATION, STATE):
        if (noise := varying & set(equation[2:])) and (mean := set(free) & set(equation[:2])):
            raise InputError(
                f"EM cannot estimate {' and '.join(sorted(mean))} while {min(noise)} varies over "
                "time. Name it in fixed, or use fit_mle."
            )
    if (loose := free.get("design")) is not None:
        anchored = (_nonzero(model.design) & ~loose).any(axis=0)
        if (np.array(model.diffuse) & loose.any(axis=0) & ~anchored).any():
            raise InputError(
                "With a diffuse start the likelihood grows without bound as design shrinks. "
                "Pass fixed=['design'], hold a loading other than zero for each diffuse state, or "
                "give initial_cov."
            )
    R = known(model.selection) if model.selection is not None and "state_cov" in free else None
    if R is not None and np.any(np.linalg.matrix_rank(R) < R.shape[-1]):
        raise InputError(
            "EM cannot tell the shocks apart, as the columns of selection are not independent. "
            "Pass fixed=['state_cov'], or use fit_mle."
        )
    if not free:
        raise InputError("Every array is fixed, so there is nothing to estimate.")
