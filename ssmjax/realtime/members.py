"""The members of a batch: what each starts from, their common shapes, and what becomes of them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.prepare.recipe import Recipe
from ssmjax.factor.fitting.estimator import Status
from ssmjax.factor.model import Params
from ssmjax.factor.sample.layout import slot_counts
from ssmjax.models import Fit
from ssmjax.models.api import Model, Nowcaster, factor_model, prepared
from ssmjax.models.encoding.grid import Grid
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.fitting.choices import for_nowcaster
from ssmjax.models.fitting.driver import Outcome
from ssmjax.models.fitting.job import FAILURES, Job
from ssmjax.models.fitting.single import set_up
from ssmjax.models.inference import programs
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.results.fit import queries_of, with_panel, with_recipe, with_record
from ssmjax.models.spec.specification import structure_of
from ssmjax.models.spec.structure import Structure
from ssmjax.models.state.record import Record
from ssmjax.models.state.settings import Settings

STATUSES = {Status.RUNNING: "iteration limit", Status.STALLED: "stalled"}
SHARED_WORK = 2e7  # of ``programs.work``, over a whole batch

Collect = Callable[[int, Fit], Any]  # from a member's number and fit to plain lists and numbers


@dataclass(eq=False)
class Member:
    """One panel of a batch.

    It starts from its ``parent``'s estimates or, if ``filtered``, keeps them. A member whose parent
    fails is estimated from its own starting values. ``report`` is all that a checkpoint, or another
    process, needs to know of the result. ``slots`` are those of the smoother. A ``nowcaster``'s
    regressions follow from the factor model's estimates, so no report needs to hold them.
    """

    number: int
    panel: Panel
    parent: "Member | None" = None
    filtered: bool = False
    job: Job | None = None
    slots: tuple[int, int] = (0, 0)
    fit: Fit | None = None
    nowcaster: Nowcaster | None = None
    recipe: Recipe | None = None  # the nowcaster's, which makes ``seen`` of the panel
    seen: Panel | None = None
    caution: str = ""  # of its data, beside the earlier member's
    report: dict[str, Any] = field(default_factory=dict)

    @property
    def origin(self) -> Fit | None:
        return None if self.parent is None else self.parent.fit

    def pending(self) -> Job | None:
        """The estimation that it needs, if any. Ask once its parent is settled."""
        if self.job is None or self.report or (self.filtered and self.origin):
            return None
        return replace(self.job) if self.origin is None else self.job.starting_from(self.origin)

    def settle(self, outcome: Outcome | None, collect: Collect) -> None:
        """Make the fit and the report, from an outcome or else from the parent."""
        try:
            fit = self._fit(outcome)
            record, cautions = (
                queries_of(fit).record,
                list(self.job.cautions if self.job and outcome else []),
            )
            cautions += [self.caution] * bool(self.caution)
            with queries_of(fit).posterior.keeping_filter():
                loglikelihood, collected = fit.loglikelihood, collect(self.number, fit)
            status = "converged" if record.converged else STATUSES[record.status]
            if outcome and not record.converged:
                cautions.insert(0, record.caution)
            self.report = {
                "status": status if outcome else "filtered",
                "iterations": len(outcome.history) if outcome else 0,
                "loglikelihood": loglikelihood,
                "message": " ".join(cautions),
                "collected": collected,
                "outcome": outcome
                and [[a.tolist() for a in outcome[0]], outcome[1].tolist(), outcome[2]],
            }
            # A Nowcaster keeps its regressions, but not the megabytes that its answers took.
            answered = isinstance(fit, NowcasterFit) and collected is not None
            self.fit = with_record(fit, record, self.slots) if answered else fit
        except FAILURES as error:
            self.fail(error)

    def restore(self) -> None:
        """Make the fit from a report that was written elsewhere."""
        if self.fit is None and self.report["status"] != "failed":
            outcome = None
            if saved := self.report["outcome"]:
                arrays: list[Any] = [np.array(values, float) for values in saved[0]]
                outcome = Outcome(Params(*arrays), np.array(saved[1]), saved[2])
            self.fit = self._fit(outcome)

    def layered(self, fit: Fit) -> Fit:
        if self.nowcaster is None:
            return fit
        return NowcasterFit(self.nowcaster, with_recipe(fit, self.recipe, self.panel))

    def fail(self, error: Exception) -> None:
        blank = {"iterations": 0, "loglikelihood": np.nan, "collected": None}
        self.report = {"status": "failed", **blank, "message": str(error)}

    def _fit(self, outcome: Outcome | None) -> Fit:
        if self.job and outcome:
            return self.layered(self.job.finish(*outcome, self.slots))
        assert self.origin is not None
        record = queries_of(with_panel(self.origin, self.panel)).record
        return with_record(self.origin, record, self.slots)


def family(
    panels: Sequence[Panel], reestimate: int | None, warm_start: int, start: Fit | None
) -> list[Member]:
    """Link each panel to the earlier one whose estimates it uses. ``start`` serves the rest."""
    root = None if start is None else Member(-1, start.panel, fit=start)
    members: list[Member] = []
    estimated: list[Member] = []
    for number, panel in enumerate(panels):
        member = Member(number, panel, root)
        if estimated and not _same_series(estimated[-1].panel, panel):
            estimated = []
        if estimated and number - estimated[-1].number < (reestimate or len(panels)):
            member.parent, member.filtered = estimated[-1], True
        else:
            if 0 < warm_start <= len(estimated):
                member.parent = estimated[-warm_start]
            estimated.append(member)
        members.append(member)
    return members


class _Plan(NamedTuple):
    """How a member is to be estimated. Those of one ``shape`` can share a program."""

    model: Model
    settings: Settings
    grid: Grid
    shape: tuple

    @classmethod
    def of(
        cls,
        member: Member,
        model: Model | Nowcaster,
        settings: Settings,
        own: Model,
        structure: Structure,
    ) -> "_Plan":
        """This also gives the member its recipe. ``own`` is the model's factor model."""
        if member.filtered and member.parent and member.parent.recipe:
            member.recipe = member.parent.recipe
            member.seen = member.recipe.replay(member.panel)
        else:
            member.recipe, member.seen = prepared(model, member.panel)
        encoding = Encoding.of(member.seen)
        if member.nowcaster:
            settings = for_nowcaster(settings, structure, member.seen)
        ratios = [measurement.ratio for measurement in encoding.measurements]
        blocks = [(block.factors, block.lags, block.shocks) for block in structure.blocks]
        return cls(own, settings, encoding.grid(member.seen), (encoding.base, *ratios, *blocks))

    def job(self, member: Member, like: Grid | None) -> Job:
        return set_up(self.model, member.seen or member.panel, self.settings, member.origin, like)


def prepare_fits(
    model: Model | Nowcaster,
    settings: Settings,
    members: list[Member],
    warm_up: Callable[[Job], None],
) -> list[list[Member]]:
    """Set every job up, in groups of one shape. Each program is warmed up as soon as it is known.

    The last member goes ahead of the others, since it is the longest as a rule.
    """
    structures: list[tuple[pd.DataFrame, Model, Structure]] = []  # vintages share their table

    @cache
    def plan(member: Member) -> _Plan:
        member.nowcaster, table = (
            model if isinstance(model, Nowcaster) else None,
            member.panel.series,
        )
        if not structures or not table.equals(structures[0][0]):
            own = factor_model(model, member.panel)
            structures[:] = [(table, own, structure_of(own, table))]
        return _Plan.of(member, model, settings, *structures[0][1:])

    if not (last := members[-1]).filtered and len(members) > 2:
        with suppress(*FAILURES):
            warm_up(plan(last).job(last, None))
    groups: dict[Any, list[Member]] = defaultdict(list)
    for member in members:
        try:
            groups[plan(member).shape].append(member)
        except FAILURES as error:
            member.fail(error)
    for group in groups.values():
        longest_first = sorted(group, key=lambda m: (plan(m).grid.last, m.number), reverse=True)
        jobs, kinds, estimating = {}, set[Any](), (0, 0)
        for member in longest_first:
            try:
                jobs[member] = job = plan(member).job(member, plan(longest_first[0]).grid)
            except FAILURES as error:
                member.fail(error)
                continue
            member.slots = slot_counts(job.problem.sample)
            estimating = _most([estimating, member.slots])
            if settings.exclude or settings.outliers:  # the smoother sees more than estimation
                member.slots = _smoother_slots(job.record)
            if kinds and job.problem.sample.scales is None and _small(job, len(group)):
                scaled = job.with_unit_scales()
                jobs[member] = job = scaled if jax.tree.structure(scaled.problem) in kinds else job
            if (kind := jax.tree.structure(job.problem)) not in kinds and not member.filtered:
                kinds.add(kind)
                warm_up(job.with_slots(estimating))
        smoothing = _most([member.slots for member in jobs])
        for member, job in jobs.items():
            member.job, member.slots = job.with_slots(estimating), smoothing
    return [run for group in groups.values() for run in _by_program(group)]


def _small(job: Job, members: int) -> bool:
    """Whether a robust program's slower steps cost calm members less than compiling their own."""
    return members * programs.work(job.record.params, job.problem.sample) < SHARED_WORK


def _by_program(members: list[Member]) -> list[list[Member]]:
    """Robust members and calm ones cannot be stepped side by side. None goes before its parent."""
    runs: list[list[Member]] = []
    latest: dict[Any, int] = {}
    place: dict[Member | None, int] = {}
    for member in members:
        kind = member.job and jax.tree.structure(member.job.problem)
        if latest.get(kind, -1) < place.get(member.parent, 0):
            latest[kind] = len(runs)
            runs.append([])
        place[member] = latest[kind]
        runs[latest[kind]].append(member)
    return runs


def prepare_filters(fit: Fit, panels: Sequence[Panel]) -> list[Member]:
    """Members that keep this fit's estimates, on a grid and with slots that suit them all."""
    record, root = queries_of(fit).record, Member(-1, fit.panel)
    members = [Member(number, panel, root, filtered=True) for number, panel in enumerate(panels)]
    months, slots = record.months, [slot_counts(queries_of(fit).posterior.layout)]
    for member in members:
        try:
            posterior = queries_of(with_panel(fit, member.panel)).posterior
            slots.append(slot_counts(posterior.layout))
            months = max(months, posterior.grid.length)
        except FAILURES as error:
            member.fail(error)
    root.fit, most = with_record(fit, replace(record, months=months)), _most(slots)
    for member in members:
        member.slots = most
    return members


def _same_series(one: Panel, other: Panel) -> bool:
    """Whether estimates for one serve the other. Delays and labels are free to differ."""
    columns = ["frequency", "transform", "aggregation", "blocks", "area", "component"]
    return one.series[columns].equals(other.series[columns])


def _smoother_slots(record: Record) -> tuple[int, int]:
    return slot_counts(queries_of(Fit(record)).posterior.layout)


def _most(slots: list[tuple[int, int]]) -> tuple[int, int]:
    handed, own = zip((0, 0), *slots, strict=True)
    return max(handed), max(own)
