"""The arrays of a linear Gaussian model, and their sizes."""

import dataclasses

from jaxtyping import Array, Float

# The axes of each array in one period. One more, in front, makes it vary over time.
AXES = {
    "design": ("series", "states"),
    "obs_cov": ("series", "series"),
    "obs_var": ("series",),
    "obs_intercept": ("series",),
    "transition": ("states", "states"),
    "selection": ("states", "shocks"),
    "state_cov": ("shocks", "shocks"),
    "state_intercept": ("states",),
    "initial_mean": ("states",),
    "initial_cov": ("states", "states"),
}


@dataclasses.dataclass(frozen=True, eq=False)
class ModelArrays:
    """What the recursions read of a ``StateSpace``, which builds, checks and adds models."""

    design: Float[Array, "*time series states"]
    transition: Float[Array, "*time states states"]
    state_cov: Float[Array, "*time shocks shocks"]
    obs_cov: Float[Array, "*time series series"] | None
    obs_var: Float[Array, "*time series"] | None
    selection: Float[Array, "*time states shocks"] | None
    obs_intercept: Float[Array, "*time series"] | None
    state_intercept: Float[Array, "*time states"] | None
    initial_mean: Float[Array, " states"] | None
    initial_cov: Float[Array, "states states"] | None
    diffuse: tuple[bool, ...]

    @property
    def n_series(self) -> int:
        """The number of observed series."""
        return self.design.shape[-2]

    @property
    def n_states(self) -> int:
        """The number of states."""
        return self.design.shape[-1]

    @property
    def n_periods(self) -> int | None:
        """The length of the arrays that vary over time, or None if none does."""
        return next((len(array) for array in self.time_varying().values()), None)

    def time_varying(self) -> dict[str, Array]:
        """The arrays that vary over time, by name."""
        arrays = {name: getattr(self, name) for name in AXES}
        return {name: x for name, x in arrays.items() if x is not None and x.ndim > len(AXES[name])}
