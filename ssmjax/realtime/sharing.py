"""Results that outlive a process: in a checkpoint folder, and among the processes of a cluster."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import pandas as pd
import scipy
from jax.experimental import multihost_utils

from ssmjax import source
from ssmjax.data import Panel
from ssmjax.data.files import PathLike, atomic_path
from ssmjax.data.panel import COMPANIONS, DATA, days_behind
from ssmjax.errors import InputError
from ssmjax.version import __version__

MANIFEST = "checkpoint.json"
LIBRARIES = (jax, jaxlib, np, scipy, pd)
DECIDING = (
    "accounts checks data estimate factor kalman models realtime runtime"  # parts of the code
)


def fingerprint(panels: Iterable[Panel], model: object, options: object) -> dict[str, str]:
    """All that decides a batch's results, by the words that a message would use for each part."""
    if (code := source.digest(DECIDING.split())) is None:
        raise InputError(
            "ssmjax's files have changed since it was imported, so results cannot be kept or "
            "shared as those of any one version. Restart Python."
        )
    data = hashlib.sha256()
    for panel in panels:
        data.update(panel.series.to_csv().encode())
        days = [own.to_frame(name) for name, own in days_behind(panel).items()]
        for frame in (*(getattr(panel, role) for role in DATA | COMPANIONS), *days):
            values = frame.to_numpy(float)
            data.update(repr([*frame.columns, values.shape]).encode() + frame.index.asi8.tobytes())
            data.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
    return {
        "other data or dates": data.hexdigest(),
        "another model": hashlib.sha256(repr(model).encode()).hexdigest(),
        "other options": hashlib.sha256(repr(options).encode()).hexdigest(),
        "another version of ssmjax": f"{__version__} {code}",
        "other versions of JAX, NumPy, SciPy or pandas": " ".join(x.__version__ for x in LIBRARIES),
    }


class Checkpoint:
    """A folder with the batch's fingerprint, and a file for each member that is finished."""

    def __init__(self, folder: PathLike, identity: dict[str, str]) -> None:
        self.folder = folder = Path(folder).expanduser()
        if folder.exists() and not folder.is_dir():
            raise InputError(f"The checkpoint {folder} is a file. Name a folder.")
        # Members first: another process may be starting too, and it writes the manifest first.
        orphans = any(folder.glob("member-*.json"))
        found = self._read(MANIFEST)
        if found is None and (orphans or (folder / MANIFEST).exists()):
            raise InputError(
                f"The checkpoint {folder} has no readable {MANIFEST}, so what it holds is unknown. "
                "Delete it to start again, or name another folder."
            )
        if found is None:
            self._write(MANIFEST, identity)
        elif differences := _differences(identity, found):
            raise InputError(
                f"The checkpoint {folder} is from {differences}. "
                "Delete it to start again, or name another folder."
            )

    def load(self, number: int) -> dict[str, Any]:
        """A member's report; empty if it is absent or damaged, so that the work is done again."""
        report = self._read(f"member-{number}.json") or {}
        return report if {"status", "message", "collected"} <= report.keys() else {}

    def save(self, number: int, report: dict[str, Any]) -> None:
        self._write(f"member-{number}.json", report)

    def _read(self, name: str) -> dict[str, Any] | None:
        try:
            document = json.loads((self.folder / name).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return document if isinstance(document, dict) else None

    def _write(self, name: str, document: dict[str, Any]) -> None:
        with atomic_path(self.folder / name) as temporary:
            temporary.write_text(json.dumps(document))


def check_agreement(identity: dict[str, str]) -> None:
    """Refuse a cluster whose processes were given different work."""
    for process, found in enumerate(exchange(identity)):
        if differences := _differences(identity, found):
            raise InputError(
                f"Process {process} was given {differences}. Make the same call in every process."
            )


def exchange(document: Any) -> list[Any]:
    """Every process's document of plain values, in every process."""
    if jax.process_count() == 1:
        return [document]
    text = np.frombuffer(json.dumps(document).encode(), np.uint8)
    sizes = multihost_utils.process_allgather(np.array(len(text)))
    texts = multihost_utils.process_allgather(np.pad(text, (0, sizes.max() - len(text))))
    return [json.loads(row[:size].tobytes()) for row, size in zip(texts, sizes, strict=True)]


def _differences(identity: dict[str, str], found: dict[str, Any]) -> str:
    return " and ".join(part for part, digest in identity.items() if found.get(part) != digest)
