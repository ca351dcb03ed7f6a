"""What a fit says of its series, period by period."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.checks import check_count
from ssmjax.models.inference.estimates import (
    Estimate,
    Estimates,
    estimate_all,
    factor_estimates,
    single,
)
from ssmjax.models.inference.units import Units
from ssmjax.models.results.outlook import outlook
from ssmjax.models.results.queries import LONGEST_HORIZON
from ssmjax.models.results.verbs import MOST_DRAWS, Verbs
from ssmjax.runtime.threads import one_blas_thread


class SeriesVerbs(Verbs):
    @one_blas_thread()
    def nowcast(
        self,
        series: str,
        period: Any = None,
        *,
        levels: bool = False,
        units: str | None = None,
        adjusted: bool = False,
    ) -> Estimate:
        """One period of one series; by default, the first after its last published value.

        Args:
            period: one of the series' own, or a calendar year such as ``"2025"``.
            levels: in the units of the data, and not of the series' transform.
            units: the name of any transform, such as ``"pct_annual"``, or ``"level"``.
            adjusted: without the season, if a ``Nowcaster`` found one in the series.
        """
        wanted = Units.checked(units, adjusted, levels)
        (found,) = self._queries.nowcasts([(series, period)], levels, units=wanted)
        return single(found)

    @one_blas_thread()
    def forecast(
        self,
        steps: int = 6,
        *,
        series: str | Iterable[str] | None = None,
        levels: bool = False,
        units: str | None = None,
        adjusted: bool = False,
    ) -> Any:
        """The periods that overlap the ``steps`` months after the panel's last.

        Gives an ``Estimate`` for one ``series``, and otherwise a mapping from names to them.
        After a turbulent month, the log of ``volatility`` is taken to fall by a fifth each month.
        """
        check_count("steps", steps, 1, LONGEST_HORIZON)
        return self._estimates(series, levels, steps, False, Units.checked(units, adjusted, levels))

    @one_blas_thread()
    def outlook(
        self,
        series: str | None = None,
        *,
        units: str | None = None,
        adjusted: bool = False,
        interval: float = 0.9,
    ) -> pd.DataFrame:
        """The last published period, each open one to the next after the data, and their years.

        Beside the ``mean``, ``std``, ``lower`` and ``upper`` of each row are its ``units``, whether
        it is ``published``, and for a change its ``chance_of_fall``. A year's ``carry_over`` is its
        growth if the level stays at the last published one. The default series is GDP.
        """
        name = self._queries.headline() if series is None else series
        return outlook(self._queries, name, Units.checked(units, adjusted), interval)

    @one_blas_thread()
    def forecast_factors(self, steps: int = 6) -> Estimates:
        """The factors in the ``steps`` periods after the last of ``factors``, by name."""
        check_count("steps", steps, 1, LONGEST_HORIZON)
        first = self._posterior.grid.last + 1
        return factor_estimates(self._queries._reaching(first + steps), slice(first, first + steps))

    @one_blas_thread()
    def filled(
        self,
        series: str | Iterable[str] | None = None,
        *,
        levels: bool = False,
        units: str | None = None,
        adjusted: bool = False,
    ) -> Any:
        """The published values with gaps and the ragged end filled, shaped like ``forecast``'s."""
        return self._estimates(series, levels, 0, True, Units.checked(units, adjusted, levels))

    @one_blas_thread()
    def draws(
        self,
        series: str | Iterable[str],
        *,
        draws: int = 1000,
        steps: int = 0,
        levels: bool = False,
        seed: int = 0,
        units: str | None = None,
        adjusted: bool = False,
    ) -> Any:
        """Joint draws of whole paths, to ``steps`` months past the panel: periods by draws.

        For several ``series``, a dict of such frames, whose columns belong together.
        """
        check_count("draws", draws, 1, MOST_DRAWS)
        check_count("steps", steps, 0, LONGEST_HORIZON)
        check_count("seed", seed, 0)
        requests = self._queries.paths(
            series, levels, steps, True, Units.checked(units, adjusted, levels)
        )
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
        self, series: str | Iterable[str] | None, levels: bool, steps: int, past: bool, units: Units
    ) -> Estimate | Estimates:
        found = estimate_all(self._queries.paths(series, levels, steps, past, units), levels)
        return found[0] if isinstance(series, str) else Estimates(found)
