"""The likelihood of a panel, or of many, as a pure function of unconstrained parameters."""

import copy
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ssmjax.data import Panel
from ssmjax.errors import InputError
from ssmjax.factor.estimator import Status
from ssmjax.factor.likelihood import cut, loglikelihood, moments, months_of_data
from ssmjax.factor.model import STEP, YEAR, Params, Sample
from ssmjax.factor.shrinkage import penalty
from ssmjax.factor.unconstrained import Unconstrained
from ssmjax.kalman.linalg import transpose
from ssmjax.models.inference.members import Members, alike, listed_panels, with_common_scales
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.tangents import estimation_sample, held_sample, tangent
from ssmjax.models.results.queries import Queries
from ssmjax.models.spec.identification import identify
from ssmjax.models.spec.parameterisation import parameterisation
from ssmjax.models.state.record import Record
from ssmjax.runtime.threads import one_blas_thread


class Constrained(NamedTuple):
    """The arrays behind ``Fit.parameters``. Rows follow ``Likelihood.series``."""

    loadings: Float[Array, "*members series stacked"]
    intercept: Float[Array, "*members series"]
    ar: Float[Array, "*members series"]
    variance: Float[Array, "*members series"]
    transition: Float[Array, "*members factors lagged"]
    shock_cov: Float[Array, "*members factors factors"]


class Likelihood:
    """The result of ``model.likelihood(panel)`` or ``fit.likelihood()``. Call it on ``params``.

    The call, ``constrain``, ``penalty`` and ``nowcast`` are pure, and compose with ``jit``,
    ``grad``, ``jvp``, ``vmap`` and ``hessian``. They hold fixed, as they are at ``params``, the
    linearisation of totals of logs and a robust model's weights and shift in loadings. ``refresh``
    renews those.

    Of a list of panels, ``params`` and all results have a leading axis of members. Parameters
    without that axis are shared by all.

    Attributes:
        params: a dict of vectors with the free parameters. Any real values are valid.
        series, factors: the labels of what ``constrain`` gives.
    """

    def __init__(
        self,
        source: Posterior | Sequence[Record],
        make_fit: Callable[[Record], Any],
        devices: Sequence[Any] | None = None,
        estimation: bool = False,
    ) -> None:
        alone = isinstance(source, Posterior)
        posteriors = [source] if isinstance(source, Posterior) else alike(source)
        posteriors = [
            _moved(one, _identified(one.record)) if one.record.settings.method == "pca" else one
            for one in posteriors
        ]
        records = [posterior.record for posterior in posteriors]
        first, encodings = records[0], [record.encoding for record in records]
        self._members = None if alone else Members(len(records), devices)
        self._make_fit, self._estimation = make_fit, estimation
        self._mapping = parameterisation(first.structure, encodings, first.panel.series.index)
        columns = first.encoding.names.get_indexer(first.panel.series.index)
        self._order = columns[self._mapping.free.variance[columns]]
        self.series: pd.Index = first.encoding.names[self._order]
        self.factors = pd.Index(first.structure.factors)
        each = [self._mapping.unconstrain(record.params) for record in records]
        self._sizes = {name: len(values) for name, values in each[0].items()}
        self.params: Unconstrained = jax.tree.map(
            lambda *arrays: jnp.asarray(arrays[0] if alone else np.stack(arrays)), *each
        )
        self._hold(posteriors)

    def __repr__(self) -> str:
        panels = "" if self._members is None else f"{self._members.count} panels of "
        sizes = ", ".join(f"{name} {size}" for name, size in self._sizes.items())
        return f"Likelihood of {panels}{len(self.series)} series. Free parameters: {sizes}."

    def __call__(self, params: Unconstrained) -> Array:
        """The log-likelihood of the standardised observations, constants included."""
        return self._apply(loglikelihood, params, self._sample)

    def constrain(self, params: Unconstrained) -> Constrained:
        """The model's own parameters, for priors and penalties."""
        found, rows = self._constrained(params), self._order
        return Constrained(
            found.loadings[..., rows, 1:],
            found.loadings[..., rows, 0],
            found.ar[..., rows],
            found.variance[..., rows],
            found.transition,
            found.shock_root @ transpose(found.shock_root),
        )

    def penalty(self, params: Unconstrained) -> Array:
        """What the model's ``shrinkage`` takes off the log-likelihood in estimation."""

        def of_one(found: Params) -> Array:
            return penalty(found, self._mapping.restrictions.shrinkage).value

        return (of_one if self._members is None else jax.vmap(of_one))(self._constrained(params))

    def nowcast(
        self, params: Unconstrained, series: str, period: Any = None
    ) -> tuple[Array, Array]:
        """The mean and standard deviation of ``Fit.nowcast``, in the series' transformed units.

        Of many panels, ``period`` may be a list with one for each. A target that is not linear in
        the monthly paths, such as chain-linked GDP, is replaced by its tangent at what is held.
        """
        count, listed = len(self._posteriors), pd.api.types.is_list_like(period)
        periods = tuple(period) if listed else (period,) * count
        if listed and (self._members is None or len(periods) != count):
            raise InputError(f"Give one period, or one for each panel, not {len(periods)}.")
        if (key := repr((series, periods))) not in self._targets:
            # A thread of its own is outside whatever the caller is tracing.
            with ThreadPoolExecutor(1) as outside:
                self._targets[key] = outside.submit(self._target, series, periods).result()
        return self._apply(moments, params, *self._targets[key])

    def refresh(self, params: Unconstrained) -> "Likelihood":
        """The same likelihood, with ``params`` as its own and all that it holds found at them."""
        fresh = copy.copy(self)
        fresh._hold(list(map(_moved, self._posteriors, self._concrete(params))))
        fresh.params = jax.tree.map(jnp.asarray, self._checked(params))
        return fresh

    def to_fit(self, params: Unconstrained) -> Any:
        """A ``Fit`` at these parameters; of many panels, a list.

        It identifies the factors as any fit does, and finds its own linearisation and weights.
        """
        fits, each = [], self._concrete(params)
        values = np.reshape(self(params), (-1, 1))
        for posterior, found, value in zip(self._posteriors, each, values, strict=True):
            record = replace(posterior.record, params=found)
            record = replace(record, settings=replace(record.settings, method="given"))
            estimates = _identified(record), np.array(value), Status.RUNNING
            fits.append(self._make_fit(record.with_estimates(*estimates)))
        return fits[0] if self._members is None else fits

    @one_blas_thread()
    def _hold(self, posteriors: list[Posterior]) -> None:
        self._posteriors = posteriors
        self._targets: dict[str, tuple] = {}
        samples = [
            estimation_sample(one.record) if self._estimation else held_sample(one)
            for one in posteriors
        ]
        self._sample = self._placed(self._trimmed(samples))

    @one_blas_thread()
    def _target(self, series: str, periods: tuple) -> tuple:
        """The samples on a grid that reaches these periods, and the tangents."""

        def targets(posteriors: list[Posterior]) -> list[tuple]:
            pairs = zip(posteriors, periods, strict=True)
            return [Queries(one).target_at(series, period) for one, period in pairs]

        found = targets(self._posteriors)
        months = max(target.posterior.grid.length for target, _ in found)
        if self._members is not None and months > self._posteriors[0].grid.length:
            found = targets(alike([one.record for one in self._posteriors], months))
        tangents = [tangent(*pair) for pair in found]
        reach = max(np.nonzero(one.weights)[0].max(initial=0) + 1 for one in tangents)
        samples = self._trimmed([target.posterior.sample for target, _ in found], int(reach))
        tangents = [one._replace(weights=one.weights[: len(samples[0].span)]) for one in tangents]
        return self._placed(samples), self._placed(tangents)

    def _trimmed(self, samples: list[Sample], reach: int = 0) -> list[Sample]:
        """Without the padding after the data and the first ``reach`` months."""
        period = YEAR if samples[0].totals.any_annual else STEP
        months = max(reach + -reach % period, *map(months_of_data, samples))
        stacked = self._mapping.held.stacked
        return [cut(sample, months) for sample in with_common_scales(samples, stacked)]

    def _placed(self, trees: list) -> Any:
        return jax.device_put(trees[0]) if self._members is None else self._members.stack(trees)

    def _apply(self, function: Callable, params: Unconstrained, *data: Any) -> Any:
        if self._members is None:
            return function(self._constrained(params), *data)
        return self._members.map(function, self._constrained(params), *data)

    def _constrained(self, params: Unconstrained) -> Params:
        constrain = self._mapping.constrain
        return (constrain if self._members is None else jax.vmap(constrain))(self._checked(params))

    def _checked(self, params: Any) -> Unconstrained:
        """With the leading axis, if there are members."""
        if not isinstance(params, Mapping) or set(params) != set(self._sizes):
            raise InputError(
                f"params must be a dict like this likelihood's own, of {', '.join(self._sizes)}."
            )
        leading, checked = () if self._members is None else (self._members.count,), {}
        for name, size in self._sizes.items():
            values = jnp.asarray(params[name], float)
            if values.shape not in ((size,), (*leading, size)):
                raise InputError(
                    f"params[{name!r}] must have the shape {(*leading, size)}, not "
                    f"{values.shape}. For many sets of parameters, use jax.vmap."
                )
            checked[name] = jnp.broadcast_to(values, (*leading, size))
        return checked

    def _concrete(self, params: Unconstrained) -> list[Params]:
        """Each member's parameters on the host."""
        found = self._constrained(params)
        if any(isinstance(array, jax.core.Tracer) for array in found):
            raise InputError(
                "to_fit and refresh need actual values. Call them outside jit or grad."
            )
        found = jax.device_get(found)
        if not all(np.isfinite(array).all() for array in found):
            raise InputError(
                "params hold NaN, or values too large to use. If an optimiser gave them, try a "
                "smaller learning rate."
            )
        if self._members is None:
            return [found]
        each = []
        for place, posterior in enumerate(self._posteriors):  # a member may leave a series out
            record, own = posterior.record, jax.tree.map(itemgetter(place), found)
            each.append(jax.tree.map(np.where, record.restrictions.free, own, record.params))
        return each


def likelihood_of(
    posterior: Posterior,
    make_fit: Callable[[Record], Any],
    panels: Any,
    devices: Sequence[Any] | None,
    estimation: bool,
) -> Likelihood:
    """A fit's, on its own data or on other ``panels``."""
    listed = listed_panels(posterior.panel if panels is None else panels, devices)
    if panels is None:
        return Likelihood(posterior, make_fit, None, estimation)
    if estimation:
        raise InputError("estimation=True is of the fit's own data. Leave it or the panels out.")
    record, table = posterior.record, posterior.panel.series
    records = [
        replace(record, panel=record.encoding.conform(panel, table), applied=True)
        for panel in listed
    ]
    return Likelihood(
        alike(records)[0] if isinstance(panels, Panel) else records, make_fit, devices
    )


def _moved(posterior: Posterior, params: Params) -> Posterior:
    record = replace(posterior.record, params=params)
    return Posterior(record, posterior.panel, posterior.grid, posterior.slots)


def _identified(record: Record) -> Params:
    return identify(record.params, record.structure, record.encoding, record.panel.series.index)
