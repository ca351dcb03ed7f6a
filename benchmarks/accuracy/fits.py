"""The default ``Nowcaster`` of many panels, on factor models that may be kept on disk."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import ssmjax as sj
from ssmjax.models.nowcaster.fit import NowcasterFit


@dataclass(frozen=True)
class Fits:
    """Only the factor models are kept. The regressions on them are always estimated anew."""

    cache: Path | None

    def of(
        self, case: str, panels: Mapping[str, sj.Panel], model: sj.Nowcaster | None = None
    ) -> Iterator[NowcasterFit]:
        model = model or sj.Nowcaster()
        paths = {key: self.cache / case / f"{key}.ssmjax" for key in panels} if self.cache else {}
        absent = {key: panels[key] for key in panels if not (paths and paths[key].exists())}
        fresh = {}
        if absent:
            batch = sj.fit_many(model, absent)
            if (failed := batch.table["status"] == "failed").any():
                raise sj.FitError(f"{case}:\n{batch.table['message'][failed].to_string()}")
            fresh = {key: fit.base for key, fit in batch.fits.items()}
            for key in paths.keys() & fresh.keys():
                fresh[key].save(paths[key])
        for key in panels:
            yield NowcasterFit(model, fresh.pop(key) if key in fresh else sj.load(paths[key]))
