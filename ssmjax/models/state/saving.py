"""The saved format: gzipped JSON, versioned, with the specification, estimates and data.

The layout is documented in ``docs/saved-format.md``. A file of any released version must go on
loading, so a change of layout raises ``VERSION`` and adds a step to ``MIGRATIONS``.
"""

import gzip
import json
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ssmjax.checks import check_count
from ssmjax.data import Panel
from ssmjax.data.dates import DAYS
from ssmjax.data.files import PathLike, atomic_path
from ssmjax.data.panel import former_days, with_former_days
from ssmjax.data.parts import PARTS, WHOLE_WEEKS, as_frames
from ssmjax.data.prepare.recipe import Recipe
from ssmjax.errors import InputError
from ssmjax.factor.fitting.estimator import Status
from ssmjax.factor.model import YEAR, Params
from ssmjax.models.encoding.panel import Encoding
from ssmjax.models.spec.specification import Specification, options_of
from ssmjax.models.state.record import Record
from ssmjax.models.state.settings import Settings
from ssmjax.version import __version__

T = TypeVar("T")

FORMAT = "ssmjax fit"
VERSION = 4
LARGEST = 2**30  # bytes of JSON
FILE_NAME = "model.ssmjax"  # inside a folder of results


def _without_shrinkage(document: dict) -> dict:
    document["model"]["options"]["shrinkage"] = 0.0
    return document


def _gaussian(document: dict) -> dict:
    document["model"]["options"]["robust"] = False
    return document


def _unprepared(document: dict) -> dict:
    """And with its whole months alone, made as they were: each week in the month of its date."""
    table, data = document["series"], document["data"]
    by_day = {name for role in DAYS if role in data for name in data[role]["columns"]}
    rows = zip(table["series"], table["aggregation"], strict=True)
    if any(sums := ["yes" * (name in by_day and how == "sum") for name, how in rows]):
        table[WHOLE_WEEKS] = sums
    return document | {"recipe": None, "part_months": False}


# From each older version to the next.
MIGRATIONS: dict[int, Callable[[dict], dict]] = {
    1: _without_shrinkage,
    2: _gaussian,
    3: _unprepared,
}


def write(record: Record, path: PathLike, nowcaster: dict | None = None) -> None:
    """Write the whole file or nothing. ``nowcaster`` is what such a fit adds to its base's."""
    options, settings, table = options_of(record.model), record.settings, record.given.series
    if fixed := options.get("fixed_loadings"):
        options["fixed_loadings"] = [[*key, value] for key, value in fixed.items()]
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "model": {"class": type(record.model).__name__, "options": options},
        "settings": vars(settings) | {"exclude": [list(map(str, w)) for w in settings.exclude]},
        "series": _table(table.reset_index()),
        "data": {role: _frame(getattr(record.given, role)) for role in PARTS},
        "former_days": _frame(former_days(record.given)),
        "part_months": record.encoding.part_months,
        "scaling": [
            [measurement.name, measurement.mean, measurement.scale]
            for measurement in record.encoding.measurements
        ],
        "parameters": record.params._asdict(),
        "history": record.history,
        "status": record.status.name.lower(),
        "months": record.months,
        "applied": record.applied,
        "recipe": record.recipe and record.recipe.document(),
        "nowcaster": nowcaster,
    }
    text = json.dumps(document, default=_plain, allow_nan=False, separators=(",", ":"))
    with atomic_path(path) as temporary:
        temporary.write_bytes(gzip.compress(text.encode(), 4, mtime=0))


def read(
    path: PathLike, models: Iterable[type[Specification]], build: Callable[[Record, Any], T]
) -> T:
    """From a file, or from a folder of results that holds one. It may name any of ``models``.

    ``build`` makes a fit of the record and of what ``write`` was given as ``nowcaster``.
    """
    path = Path(path).expanduser()
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}. Check the path, or run the fit first.")
    damaged = f"{path} is damaged, or is not a saved ssmjax fit (%s). Restore it, or fit again."
    try:
        with gzip.open(path) as file:
            document = json.loads(file.read(LARGEST))
        if document["format"] != FORMAT:
            raise ValueError("it names another format")
        check_count("Its version", version := document["version"])
        if version <= VERSION:
            for older in range(version, VERSION):
                document = MIGRATIONS[older](document)
            record = _record(document, {model.__name__: model for model in models})
            return build(record, document.get("nowcaster"))
    except (gzip.BadGzipFile, EOFError, zlib.error, RecursionError, ValueError, TypeError) as error:
        raise InputError(damaged.replace("(%s)", f"({error})")) from error
    except (LookupError, AttributeError) as error:
        raise InputError(damaged.replace("(%s)", f"(it lacks {error})")) from error
    raise InputError(
        f"{path} has format version {version}, and this ssmjax reads up to {VERSION}. Upgrade "
        f"ssmjax to {document.get('written_by', 'a later release')}, which wrote it."
    )


def _record(document: dict, models: Mapping[str, type[Specification]]) -> Record:
    options = document["model"]["options"]
    if fixed := options.get("fixed_loadings"):
        options["fixed_loadings"] = {(series, factor): value for series, factor, value in fixed}
    frames = {role: _unframe(frame) for role, frame in document["data"].items()}
    given = Panel(**frames, series=pd.DataFrame(document["series"]).set_index("series"))
    if (days := _unframe(document.get("former_days", {"columns": {}}))) is not None:
        given = with_former_days(given, dict(as_frames({"daily": days})["daily"].items()))
    recipe = document["recipe"] and Recipe.from_document(document["recipe"])
    panel = recipe.replay(given) if recipe else given
    plain = Encoding.of(panel)
    measurements = {measurement.name: measurement for measurement in plain.measurements}
    scaled = [
        replace(measurements[name], mean=float(mean), scale=float(scale))
        for name, mean, scale in document["scaling"]
    ]
    arrays: dict[str, Any] = {k: np.array(v, float) for k, v in document["parameters"].items()}
    check_count("Its grid", document["months"], YEAR, 10**5)
    record = Record(
        models[document["model"]["class"]](**options),
        panel,
        Settings.restored(**document["settings"]),
        Encoding(plain.base, tuple(scaled), bool(document.get("part_months", True))),
        Params(**arrays),
        np.array(document["history"], float),
        Status[document["status"].upper()],
        document["months"],
        bool(document["applied"]),
        recipe,
        given if recipe else None,
    )
    pairs = zip(record.params, record.restrictions.free, strict=True)
    fits = all(a.shape == mask.shape and np.isfinite(a).all() for a, mask in pairs)
    if not fits or not record.encoding.names.equals(plain.names):
        raise ValueError("its parameters do not fit its series")
    return record


def _table(frame: pd.DataFrame) -> dict[str, list]:
    cells = frame.astype(object).where(frame.notna(), None)
    return {name: column.tolist() for name, column in cells.items()}


def _frame(frame: pd.DataFrame) -> dict[str, Any]:
    return {"dates": frame.index.astype(str).tolist(), "columns": _table(frame)}


def _unframe(saved: dict[str, Any]) -> pd.DataFrame | None:
    return pd.DataFrame(saved["columns"], saved["dates"], dtype=float) if saved["columns"] else None


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()
