"""The likelihood of a panel, or of many, as a pure function of unconstrained parameters."""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ssmjax.data import Panel
from ssmjax.errors import InputError
from ssmjax.factor.derivatives.likelihood import cut, loglikelihood, moments, months_of_data
from ssmjax.factor.derivatives.unconstrained import Unconstrained
from ssmjax.factor.fitting.estimator import Status
from ssmjax.factor.fitting.shrinkage import penalty
from ssmjax.factor.model import STEP, YEAR, Params, Sample
from ssmjax.kalman.numerics.linalg import transpose
from ssmjax.models.inference.members import Members, alike, listed_panels, with_common_scales
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.inference.tangents import estimation_sample, held_sample, tangent
from ssmjax.models.results.queries import Queries
from ssmjax.models.results.signature import Signature
from ssmjax.models.spec.identification import identify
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


@jax.tree_util.register_pytree_node_class
class Likelihood:
    """The result of ``model.likelihood(panel)`` or ``fit.likelihood()``. Call it on ``params``.

    The call, ``constrain``, ``penalty`` and ``nowcast`` are pure, and compose with ``jit``,
    ``grad``, ``jvp``, ``vmap`` and ``hessian``. They hold fixed, as they are at ``params``, the
    linearisation of totals of logs and a robust model's weights and shift in loadings. ``refresh``
    renews those.

    Of a list of panels, ``params`` and all results have a leading axis of members. Parameters
    without that axis are shared by all.

    It is a pytree of its data. Passed as an argument to ``jit``, it compiles nothing again after a
    ``refresh``, or for another panel of the same shape. That copy cannot ``nowcast``.

    Attributes:
        params: a dict of vectors with the free parameters. Any real values are valid.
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
        members = None if alone else Members(len(records), devices)
        self._signature = Signature(records, members)
        self._make_fit, self._estimation = make_fit, estimation
        self.params = self._signature.unconstrained(records)
        self._hold(posteriors)

    def tree_flatten(self) -> tuple[tuple, Signature]:
        return (self.params, self._sample), self._signature

    @classmethod
    def tree_unflatten(cls, signature: Signature, arrays: tuple) -> "Likelihood":
        bare = object.__new__(cls)
        (bare.params, bare._sample), bare._signature, bare._labelled = arrays, signature, []
        return bare

    def __repr__(self) -> str:
        panels = "" if self._members is None else f"{self._members.count} panels of "
        sizes = ", ".join(f"{name} {size}" for name, size in self._signature.sizes.items())
        return f"Likelihood of {panels}{len(self.series)} series. Free parameters: {sizes}."

    @property
    def series(self) -> pd.Index:
        """The labels of the rows that ``constrain`` gives."""
        return self._signature.series

    @property
    def factors(self) -> pd.Index:
        """The factors' names, in the order of the arrays."""
        return pd.Index(self._signature.factors)

    def __call__(self, params: Unconstrained) -> Array:
        """The log-likelihood of the standardised observations, constants included."""
        return self._signature.apply(loglikelihood, params, self._sample)

    def constrain(self, params: Unconstrained) -> Constrained:
        """The model's own parameters, for priors and penalties."""
        found, rows = self._signature.constrained(params), self._signature.order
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
            return penalty(found, self._signature.mapping.restrictions.shrinkage).value

        return self._signature.each(of_one)(self._signature.constrained(params))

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
        return self._signature.apply(moments, params, *self._targets[key])

    def refresh(self, params: Unconstrained) -> "Likelihood":
        """The same likelihood, with ``params`` as its own and all that it holds found at them."""
        fresh = copy.copy(self)
        fresh._hold(list(map(_moved, self._posteriors, self._concrete(params))))
        fresh.params = self._signature.checked(params)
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

    @property
    def _members(self) -> Members | None:
        return self._signature.members

    @property
    def _posteriors(self) -> list[Posterior]:
        if not self._labelled:
            raise InputError(
                "A likelihood that was passed through jit has only its arrays. For nowcast, "
                "refresh and to_fit, use the original, which a jitted function may close over."
            )
        return self._labelled

    @one_blas_thread()
    def _hold(self, posteriors: list[Posterior]) -> None:
        self._labelled = posteriors
        self._targets: dict[str, tuple] = {}
        samples = [
            estimation_sample(one.record) if self._estimation else held_sample(one)
            for one in posteriors
        ]
        self._sample = self._signature.placed(self._trimmed(samples))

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
        return self._signature.placed(samples), self._signature.placed(tangents)

    def _trimmed(self, samples: list[Sample], reach: int = 0) -> list[Sample]:
        """Without the padding after the data and the first ``reach`` months."""
        period = YEAR if samples[0].totals.any_annual else STEP
        months = max(reach + -reach % period, *map(months_of_data, samples))
        stacked = self._signature.mapping.held.stacked
        return [cut(sample, months) for sample in with_common_scales(samples, stacked)]

    def _concrete(self, params: Unconstrained) -> list[Params]:
        """Each member's parameters on the host."""
        found = self._signature.constrained(params)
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
    records = [posterior.record.on(panel) for panel in listed]
    return Likelihood(
        alike(records)[0] if isinstance(panels, Panel) else records, make_fit, devices
    )


def _moved(posterior: Posterior, params: Params) -> Posterior:
    record = replace(posterior.record, params=params)
    return Posterior(record, posterior.panel, posterior.grid, posterior.slots)


def _identified(record: Record) -> Params:
    return identify(record.params, record.structure, record.encoding, record.panel.series.index)
