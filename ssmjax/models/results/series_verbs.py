"""What a fit says of its series, period by period."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.checks import check_count
from ssmjax.models.inference.estimates import (
    Estimate,
    Estimates,
    estimate_all,
    factor_estimates,
)
from ssmjax.models.results.queries import LONGEST_HORIZON
from ssmjax.models.results.verbs import MOST_DRAWS, Verbs
from ssmjax.runtime.threads import one_blas_thread


class SeriesVerbs(Verbs):
    @one_blas_thread()
    def nowcast(self, series: str, period: Any = None, *, levels: bool = False) -> Estimate:
        """One period of one series; by default, the first after its last published value.

        It is in the series' transformed units, or with ``levels`` in those of the data.
        """
        (found,) = self._queries.nowcasts([(series, period)], levels)
        return replace(found, period=found.period[0], mean=found.mean.item(), std=found.std.item())

    @one_blas_thread()
    def forecast(
        self, steps: int = 6, *, series: str | Iterable[str] | None = None, levels: bool = False
    ) -> Any:
        """The periods that overlap the ``steps`` months after the panel's last.

        Gives an ``Estimate`` for one ``series``, and otherwise a mapping from names to them.
        After a turbulent month, the log of ``volatility`` is taken to fall by a fifth each month.
        """
        check_count("steps", steps, 1, LONGEST_HORIZON)
        return self._estimates(series, levels, steps, past=False)

    @one_blas_thread()
    def forecast_factors(self, steps: int = 6) -> Estimates:
        """The factors in the ``steps`` periods after the last of ``factors``, by name."""
        check_count("steps", steps, 1, LONGEST_HORIZON)
        first = self._posterior.grid.last + 1
        return factor_estimates(self._queries._reaching(first + steps), slice(first, first + steps))

    @one_blas_thread()
    def filled(self, series: str | Iterable[str] | None = None, *, levels: bool = False) -> Any:
        """The published values with gaps and the ragged end filled, shaped like ``forecast``'s."""
        return self._estimates(series, levels, 0, past=True)

    @one_blas_thread()
    def draws(
        self,
        series: str | Iterable[str],
        *,
        draws: int = 1000,
        steps: int = 0,
        levels: bool = False,
        seed: int = 0,
    ) -> Any:
        """Joint draws of whole paths, to ``steps`` months past the panel: periods by draws.

        For several ``series``, a dict of such frames, whose columns belong together.
        """
        check_count("draws", draws, 1, MOST_DRAWS)
        check_count("steps", steps, 0, LONGEST_HORIZON)
        check_count("seed", seed, 0)
        requests = self._queries.paths(series, levels, steps, past=True)
        rng = np.random.default_rng([seed, 1])
        chunks = [
            [target.draw(x, levels, rng)[:, positions] for target, positions in requests]
            for x in requests[0][0].posterior.draws(draws, seed)
        ]
        frames = {
            target.raw.name: pd.DataFrame(np.vstack(paths).T, target.raw.index[positions])
            for (target, positions), paths in zip(requests, zip(*chunks, strict=True), strict=True)
        }
        return frames[series] if isinstance(series, str) else frames

    def _estimates(
        self, series: str | Iterable[str] | None, levels: bool, steps: int, past: bool
    ) -> Estimate | Estimates:
        found = estimate_all(self._queries.paths(series, levels, steps, past), levels)
        return found[0] if isinstance(series, str) else Estimates(found)
