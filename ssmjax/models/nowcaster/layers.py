"""All that a ``Nowcaster`` estimates beyond its factor model, and its saved form."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.errors import InputError
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.gdp.identities import REST, Identity
from ssmjax.models.nowcaster.averaging import MOST_ENTRIES
from ssmjax.models.nowcaster.completion import Completion
from ssmjax.models.nowcaster.layer import Design, Layer, design, estimate_layers, indicators
from ssmjax.models.nowcaster.links import Links, shrunk_correlation
from ssmjax.models.nowcaster.members import Member, Members

TOGETHER = 12  # the most regressions that are estimated side by side: fewer in a long sample


@dataclass(frozen=True, eq=False)
class Estimated:
    """By series, its layer or the reason that it has none.

    The ``answering`` series take their estimates from their layers. Any others only inform them.
    The ``hidden`` ones are left out of the indicators' completion. A fit of release 0.3 has no
    ``groups``: each of its layers stands alone, on the factor model's own paths.
    """

    layers: dict[str, Layer | str]
    answering: tuple[str, ...]
    hidden: tuple[str, ...]
    groups: tuple[Links, ...]

    def links(self, name: str) -> Links:
        return next((one for one in self.groups if name in one.series), None) or Links.alone(name)

    def document(self) -> dict[str, Any]:
        layers = self.layers.items()
        return {
            "layers": [(n, own.document() if isinstance(own, Layer) else own) for n, own in layers],
            "answering": self.answering,
            "hidden": self.hidden,
            "groups": [one.document() for one in self.groups],
        }

    @classmethod
    def from_document(cls, saved: dict[str, Any], encoding: Encoding) -> "Estimated":
        layers = {
            name: own if isinstance(own, str) else Layer.from_document(own, encoding)
            for name, own in saved["layers"]
        }
        groups = tuple(map(Links.from_document, saved.get("groups", ())))
        answering = tuple(saved.get("answering", layers))
        linked = [layers[name] for one in groups for name in (*one.series, *one.areas)]
        if not set(answering) <= set(layers) or any(isinstance(own, str) for own in linked):
            raise ValueError("it lacks a regression")
        return cls(layers, answering, tuple(saved.get("hidden", ())), groups)


class Layers:
    """Those of the targets with these ``names``, estimated from the ``origin`` when first needed.

    Fits that are applied to other data share this object.
    """

    def __init__(
        self, names: Iterable[str], origin: Members | Estimated, shift: pd.DataFrame | None = None
    ) -> None:
        self.names, self.origin, self._shift = tuple(names), origin, shift
        self.completion: Completion | None = None  # the origin's, once it is known

    @classmethod
    def from_document(cls, saved: dict[str, Any], encoding: Encoding) -> "Layers":
        estimated = Estimated.from_document(saved, encoding)
        targets = saved.get("targets", estimated.answering)
        if not targets or not set(targets) <= set(estimated.answering):
            raise ValueError("it has no target")
        columns = saved.get("shift", {}).items()
        shift = {name: pd.Series(values, months, float) for name, (months, values) in columns}
        return cls(targets, estimated, pd.DataFrame(shift))

    def document(self) -> dict[str, Any]:
        columns = {name: own.dropna() for name, own in self.shift.items() if own.count()}
        shift = {name: (own.index.tolist(), own.tolist()) for name, own in columns.items()}
        return {"targets": self.names, **self.estimated.document(), "shift": shift}

    @cached_property
    def shift(self) -> pd.DataFrame:
        """Of a ``Completion``."""
        if self._shift is not None:
            return self._shift
        assert self.estimated and self.completion
        return self.completion.shift

    @cached_property
    def wanted(self) -> tuple[str, ...]:
        """The targets and, if any belongs to the accounts, every GDP and quarterly component."""
        if isinstance(self.origin, Estimated):
            return self.origin.answering
        table, accounts = self.origin.posterior.record.panel.series, []
        for name, area in self.origin.areas.items():
            parts = [part for signs in area.signs.values() for part in signs]
            accounts += [name] * bool(parts) + [p for p in parts if table.at[p, "frequency"] == "Q"]
        joined = set(accounts) & set(self.names)
        return tuple(dict.fromkeys([*self.names, *(accounts if joined else ())]))

    @cached_property
    def estimated(self) -> Estimated:
        if isinstance(members := self.origin, Estimated):
            return members
        encoding, (found, designs) = members.posterior.record.encoding, self._designs(members)
        able = {name: own for name, own in designs.items() if isinstance(own, Design)}
        regressors = {column for own in able.values() for column in own.columns.tolist()}
        hidden = [n for i, n in enumerate(encoding.names) if n in able and i not in regressors]
        self.completion = _completion(members, hidden, regressors)
        x, layers, errors = self.completion.x, dict[str, Any](designs), {}
        alike: dict[tuple, list[Member]] = {}
        for name, own in able.items():
            periods = found[name].periods
            shared = *own, periods.known, periods.observed
            key = members.calendar(periods), *(array.tobytes() for array in shared)
            alike.setdefault(key, []).append(found[name])
        for (calendar, *_), group in alike.items():
            size = int(np.clip(MOST_ENTRIES // calendar.among_periods.size, 1, TOGETHER))
            for some in (group[i : i + size] for i in range(0, len(group), size)):
                estimated = estimate_layers(some, able[some[0].name], calendar, encoding, x)
                layers.update(zip((member.name for member in some), estimated, strict=True))
        for name, own in able.items():
            member, calendar, layer = (
                found[name],
                members.calendar(found[name].periods),
                layers[name],
            )
            smoother = layer.smoother(member, calendar, layer.regressors(encoding, x))
            single = own.used & (smoother.S.sum(axis=1) == 1)
            errors[name] = np.full(len(member.index), np.nan)
            errors[name][member.periods.observed[single]] = smoother.innovations[single]
        groups: dict[Any, dict[str, Member]] = {}
        for name in able:
            ratio = found[name].periods.ratio
            groups.setdefault(ratio if ratio > 1 else name, {})[name] = found[name]
        links = tuple(_links(members, group, errors) for group in groups.values())
        return Estimated(layers, self.wanted, tuple(hidden), links)

    def _designs(self, members: Members) -> tuple[dict[str, Member], dict[str, Design | str]]:
        """Of the wanted series, of the other slow ones of their frequencies, and of any rest."""
        posterior, record = members.posterior, members.posterior.record
        found: dict[str, Member] = {}
        designs: dict[str, Design | str] = {}
        columns_of = cache(lambda area, target: indicators(posterior, area, target))

        def add(member: Member) -> None:
            columns = columns_of(member.area, member.name * (member.periods.ratio == 1))
            A = members.calendar(member.periods).A
            found[member.name], designs[member.name] = member, design(member, posterior, columns, A)

        for name in self.wanted:
            try:
                add(members[name])
            except InputError as error:  # the factor model cannot estimate it either
                designs[name] = str(error)
        ratios = {found[n].periods.ratio for n, own in designs.items() if isinstance(own, Design)}
        for own in (record.encoding.measurements[i] for i in record.order):
            if own.slow and own.ratio in ratios and own.name not in designs:
                add(members[own.name])
        if set(members.areas) & set(self.wanted) and REST in (terms := members.area_terms()):
            add(members.rest([members[name] for name in terms[:-1]]))
        return found, designs


def _completion(members: Members, hidden: list[str], regressors: set[int]) -> Completion:
    """With no shift if a value reaches into the ragged edge, where it would count twice."""
    whole, posterior = Completion(members.posterior, hidden, None), members.posterior
    if not hidden:
        return whole
    edge = min(np.flatnonzero(whole.edge(np.array([*regressors])).any(axis=1)), default=np.inf)
    ends = [(members[name].periods.known[-1] + 1) * members[name].periods.ratio for name in hidden]
    early = max(ends) > edge or posterior.layout.noise is not None
    return Completion(posterior, hidden, pd.DataFrame()) if early else whole


def _links(members: Members, group: dict[str, Member], errors: dict[str, np.ndarray]) -> Links:
    """An identity is imposed if all its terms have layers, in changes, and a GDP's all are."""
    correlation = shrunk_correlation(np.column_stack([errors[name] for name in group]))
    if not set(members.areas) & set(group):
        return Links(tuple(group), correlation, {}, [])
    able, terms = {name for name, one in group.items() if one.periods.changes}, members.area_terms()
    whole = {name for name, sides in members.sides.items() if {name, *sides.names} <= able}
    terms = terms if set(terms) <= whole | (able & {REST}) else []
    kept = [one for one in members.identities(terms) if one.total in whole]
    sizes = {one.name: _discrepancy(members, one, group) for one in kept}
    return Links(tuple(group), correlation, sizes, terms)


def _discrepancy(members: Members, identity: Identity, group: dict[str, Member]) -> float:
    """The root mean square of the published total's growth less that of its parts, when calm."""
    total = group[identity.total].periods
    parts = np.column_stack([group[name].periods.levels for name in identity.parts])
    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = 100 * np.diff(np.log(identity.add(parts) / total.levels), prepend=np.nan)
    gaps = gaps / members.calendar(total).turmoil
    return float(np.sqrt(np.nanmean(gaps**2))) if np.isfinite(gaps).any() else 0.0
