"""Fit or filter many panels at once."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import jax
import pandas as pd
from tqdm import tqdm

from ssmjax.checks import check_choice, check_count
from ssmjax.data import Panel
from ssmjax.data.files import PathLike
from ssmjax.data.text import listing
from ssmjax.errors import ConvergenceWarning, DataWarning, InputError
from ssmjax.factor.model import flatten
from ssmjax.models import Fit
from ssmjax.models.api import Model, Nowcaster
from ssmjax.models.encoding.breaks import describe, find_breaks
from ssmjax.models.fitting.single import check_panel
from ssmjax.models.nowcaster.fit import NowcasterFit, plain_layers
from ssmjax.models.results.fit import queries_of
from ssmjax.models.spec.specification import Specification, options_of
from ssmjax.models.state.settings import Settings
from ssmjax.realtime.members import STATUSES, Collect, Member, family, prepare_filters, prepare_fits
from ssmjax.realtime.sharing import Checkpoint, check_agreement, exchange, fingerprint
from ssmjax.realtime.workers import WorkerPool, own_share
from ssmjax.runtime.threads import one_blas_thread

COLUMNS = ["status", "iterations", "loglikelihood", "message"]


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """What ``sj.fit_many`` returns.

    Attributes:
        fits: a list or a dict, as the panels were, with None for a member that failed.
        table: each member's ``status``, ``iterations``, ``loglikelihood`` and ``message``. A status
            is ``converged``, ``iteration limit``, ``stalled``, ``filtered`` or ``failed``.
    """

    fits: Any
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"Batch of {len(self.table)} panels\n{self.table!r}"


@dataclass(frozen=True)
class BatchOptions:
    """How a batch is to be run. The first three fields decide its results, and the rest do not."""

    settings: Settings
    reestimate: int | None = 1
    warm_start: int = 0
    chunk: int | None = None
    workers: int | None = None
    checkpoint: PathLike | None = None
    progress: bool | None = None

    @classmethod
    def checked(cls, **options: Any) -> "BatchOptions":
        """From these fields' names and the options of ``fit``, side by side."""
        of_fit, own = list(signature(Settings.checked).parameters), list(signature(cls).parameters)
        for name in options:
            check_choice("An option", name, own[1:] + of_fit)
        settings = Settings.checked(**{k: options.pop(k) for k in of_fit if k in options})
        for name in "reestimate", "chunk", "workers":
            if options.get(name) is not None:
                check_count(name, options[name])
        if not isinstance(warm_start := options.pop("warm_start", 0), bool):
            check_count("warm_start", warm_start, 0)
        return cls(settings, warm_start=int(warm_start), **options)


def fit_many(
    model: Model | Nowcaster | Fit,
    panels: Iterable[Panel] | Mapping[Any, Panel],
    *,
    start: Fit | None = None,
    reestimate: int | None = 1,
    warm_start: bool | int = False,
    chunk: int | None = None,
    workers: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **fit_options: Any,
) -> Batch:
    """Fit a model to each panel or, given a fit, filter each panel with its parameters.

    Panels with the same layout of series share one compiled program, whatever their length. A
    member that fails gets that as its status, and the others go on. Under ``jax.distributed``, make
    the same call in every process: they share the work, and each gets the whole result.

    Args:
        start: an earlier fit, whose estimates to start from.
        reestimate: estimate every k-th panel, and filter those between with the latest estimates.
            None estimates only the first.
        warm_start: start each estimation from the one before. With a number n, from the one n
            before, which lets n run at once.
        chunk: how many members a worker steps side by side under ``vmap``, which bounds the
            memory. By default one on a CPU, and 32 for each accelerator.
        workers: the number of threads. By default one for each core, or one on accelerators.
        checkpoint: a folder that keeps each finished member, so that the same call resumes.
        progress: show a bar on standard error; by default, only on a terminal.
        fit_options: ``method``, ``max_iter``, ``tol``, ``exclude``, ``outliers`` and ``precision``,
            as in ``fit``.
    """
    if isinstance(panels, str | pd.DataFrame) or not isinstance(panels, Iterable):
        raise InputError(f"panels must be a list or a dict of them, not a {type(panels).__name__}.")
    if start is not None and not isinstance(start, Fit):
        raise InputError(f"start must be an earlier fit, not a {type(start).__name__}.")
    if isinstance(model, Fit) and (fit_options or start or warm_start or reestimate != 1):
        raise InputError(
            "Given a fit, fit_many estimates nothing, so it takes no options of estimation. "
            "To estimate, pass fit.model, with start=fit if you wish."
        )
    plan = BatchOptions.checked(
        reestimate=reestimate,
        warm_start=warm_start,
        chunk=chunk,
        workers=workers,
        checkpoint=checkpoint,
        progress=progress,
        **fit_options,
    )
    labelled = dict(panels) if isinstance(panels, Mapping) else dict(enumerate(panels))
    cautions: list[str] = []
    if isinstance(model, Fit):
        cautions = screened({label: (model.panel, one) for label, one in labelled.items()})
    members = run(model, list(labelled.values()), plan, start=start, cautions=cautions)
    fits = {label: member.fit for label, member in zip(labelled, members, strict=True)}
    table = status_table(members, pd.Index(list(labelled)))
    return Batch(fits if isinstance(panels, Mapping) else list(fits.values()), table)


def screened(pairs: Mapping[Any, tuple[Panel, Panel]]) -> list[str]:
    """What each newer panel shows of a change of units since the older. One warning covers all."""
    found = {}
    for label, (old, new) in pairs.items():
        check_panel(new)
        found[label] = describe(find_breaks(old, new))
    if suspect := [label for label, message in found.items() if message]:
        others = f" The messages of {listing(map(str, suspect[1:]))} name more." * (
            len(suspect) > 1
        )
        warnings.warn(f"{suspect[0]}: {found[suspect[0]]}{others}", DataWarning, stacklevel=3)
    return list(found.values())


def status_table(members: Sequence[Member], index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame([[m.report[key] for key in COLUMNS] for m in members], index, COLUMNS)


def run(
    model: Model | Nowcaster | Fit,
    panels: Sequence[Panel],
    plan: BatchOptions,
    *,
    start: Fit | None = None,
    collect: Collect = lambda number, fit: None,
    request: object = None,
    cautions: Sequence[str] = (),
    meanwhile: Callable[[list[Member]], object] = lambda members: None,
    stacklevel: int = 2,
) -> list[Member]:
    """Settle a member for each panel.

    What ``collect`` makes of each fit goes into its report, and ``request`` describes that to a
    checkpoint. ``meanwhile`` is called in this thread while the others work. ``cautions`` go
    into the members' messages.
    """
    if not isinstance(model, Model | Nowcaster | Fit):
        raise InputError(f"{model!r} is not a model. Pass one such as sj.DynamicFactor(factors=2).")
    if not panels:
        raise InputError("There are no panels. Give at least one.")
    for panel in panels:
        check_panel(panel)
    checkpoint = None
    if plan.checkpoint is not None or jax.process_count() > 1:
        options = plan.settings, plan.reestimate, plan.warm_start, _described(start), request
        identity = fingerprint(panels, _described(model), options)
        check_agreement(identity)
        checkpoint = None if plan.checkpoint is None else Checkpoint(plan.checkpoint, identity)
    if isinstance(model, Fit):
        members = prepare_filters(model, panels)
    else:
        members = family(panels, plan.reestimate, plan.warm_start, start)
    for member, caution in zip(members, cautions, strict=False):
        member.caution = caution
    share, steps = own_share(members), 0
    saved = {m: report for m in share if checkpoint and (report := checkpoint.load(m.number))}
    hidden = None if plan.progress is None else not plan.progress
    bar = tqdm(desc="Fitting", total=len(share), unit="panel", disable=hidden, miniters=0)

    def finished(member: Member) -> None:
        if checkpoint and member not in saved:
            checkpoint.save(member.number, member.report)
        bar.update()

    def stepped(iterations: int) -> None:
        nonlocal steps
        steps += iterations
        bar.set_postfix_str(f"{steps:,} iterations", refresh=False)
        bar.update(0)

    size = sum(not member.filtered for member in share)
    pool = WorkerPool(size, plan.chunk, plan.workers, collect, finished, stepped)
    with bar, one_blas_thread(), pool.running():
        groups = [members]
        if not isinstance(model, Fit):
            warm_up = pool.warm_up if len(saved) < len(share) else lambda job: None
            groups = prepare_fits(model, plan.settings, members, warm_up)
        for member, report in saved.items():
            member.report = report
        groups = [[member for member in group if member in share] for group in groups]
        for own in groups:
            pool.warm_smoother(own)
        for own in groups:
            pool.work_through(own, lambda: meanwhile(members))
    for reports in exchange([(member.number, member.report) for member in share]):
        for number, report in reports:
            members[number].report = report
    for member in members:
        member.restore()
    if late := sum(member.report["status"] in STATUSES.values() for member in members):
        warnings.warn(
            f"{late} of the {len(members)} fits did not converge. Each one's status and message "
            "say why. Raise max_iter if they stopped at it.",
            ConvergenceWarning,
            stacklevel=stacklevel + 1,
        )
    return members


def _described(model: Specification | Nowcaster | Fit | None) -> object:
    """A fit is known by its estimates and scaling too."""
    if isinstance(model, Nowcaster):
        return "Nowcaster", _described(model.model), model.targets, model.prepare
    if isinstance(model, NowcasterFit):
        return _described(model.base), plain_layers(model)
    if isinstance(model, Fit):
        record = queries_of(model).record
        return (
            _described(record.model),
            flatten(record.params).tolist(),
            record.encoding.measurements,
            record.recipe,
        )
    return model and (type(model).__name__, options_of(model))
