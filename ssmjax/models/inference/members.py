"""Several panels as one: arrays of the same shapes, on a leading axis that devices share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ssmjax.data import Panel
from ssmjax.errors import InputError
from ssmjax.factor.model import Sample, Scales
from ssmjax.factor.sample.layout import slot_counts
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.state.record import Record

MEMBERS = PartitionSpec("member")


def listed_panels(panels: Any, devices: Sequence[Any] | None) -> list[Panel]:
    """One panel, a list of them, or a mapping's in its order."""
    if isinstance(panels, Panel):
        if devices is not None:
            raise InputError("devices share a list of panels. Give a list, or leave devices out.")
        return [panels]
    found = panels.values() if isinstance(panels, Mapping) else panels
    found = list(found) if isinstance(found, Iterable) else []
    if not found or not all(isinstance(panel, Panel) for panel in found):
        raise InputError(
            f"likelihood needs a Panel or a list of them, and this {type(panels).__name__} is "
            "neither. Use sj.read_panel(path) or sj.Panel(monthly=frame)."
        )
    return found


def alike(records: Sequence[Record], months: int = 0) -> list[Posterior]:
    """Posteriors with grids of one length, of at least ``months``, and the same hole slots."""
    for place, record in enumerate(records):
        if _design(record) != _design(records[0]):
            raise InputError(
                f"Panel {place} has other series, transforms or blocks than the first. Give all "
                "the panels one series table, or make a likelihood for each."
            )
    grids = [record.encoding.grid(record.panel).reaching(record.months) for record in records]
    months = max(months, *(grid.length for grid in grids))
    found = [
        Posterior(record, record.panel, grid.reaching(months))
        for record, grid in zip(records, grids, strict=True)
    ]
    handed, own = np.max([slot_counts(one.layout) for one in found], axis=0).tolist()
    return [Posterior(one.record, one.panel, one.grid, (handed, own)) for one in found]


def _design(record: Record) -> tuple:
    """All that must agree for two records to have the same parameters."""
    unscaled = [replace(one, mean=0.0, scale=0.0) for one in record.encoding.measurements]
    return unscaled, record.structure


def with_common_scales(samples: list[Sample], stacked: int) -> list[Sample]:
    """If any sample has ``Scales`` or ``noise``, the others get some that change nothing."""
    if any(sample.noise is not None for sample in samples):
        exact: Any = np.zeros(samples[0].values.shape)
        samples = [one._replace(noise=exact) if one.noise is None else one for one in samples]
    if all(sample.scales is None for sample in samples):
        return samples
    shape, shares = samples[0].active.shape, samples[0].shares
    calm: list[Any] = [np.ones(len(shares)), np.ones(shape), np.zeros((*shares.shape, stacked))]
    return [sample._replace(scales=sample.scales or Scales(*calm)) for sample in samples]


class Members:
    """The leading axis. Where ``devices`` do not divide it, the first members fill it up."""

    def __init__(self, count: int, devices: Sequence[Any] | None) -> None:
        devices = jax.local_devices() if devices is None else devices
        listed = isinstance(devices, list | tuple) and len(devices) > 0
        if not listed or not all(isinstance(device, jax.Device) for device in devices):
            raise InputError(f"devices must be a list from jax.devices(), not {devices!r}.")
        self.count, self.mesh = count, Mesh(np.array(devices[:count]), ("member",))
        self.places = np.arange(count + -count % self.mesh.size) % count

    def stack(self, trees: Sequence[Any]) -> Any:
        """Each member's arrays, on its own device."""
        stacked = jax.tree.map(lambda *arrays: np.stack(arrays)[self.places], *trees)
        return jax.device_put(stacked, NamedSharding(self.mesh, MEMBERS))

    def map(self, function: Callable, params: Any, *stacked: Any) -> Any:
        """The function of each member's ``params`` and of its part of what ``stack`` gave."""
        filled = jax.tree.map(lambda array: array[self.places], params)
        found = _mapped(function, self.mesh)(filled, *stacked)
        return jax.tree.map(lambda array: array[: self.count], found)


@cache
def _mapped(function: Callable, mesh: Mesh) -> Callable:
    mapped = jax.vmap(function)
    if mesh.size > 1:
        mapped = jax.shard_map(
            mapped, mesh=mesh, in_specs=MEMBERS, out_specs=MEMBERS, check_vma=False
        )
    return jax.jit(mapped)
