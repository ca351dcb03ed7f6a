"""The options of estimation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssmjax.checks import check_between, check_choice, check_count
from ssmjax.data.dates import last_day, to_period
from ssmjax.errors import InputError
from ssmjax.models.encoding.panel import Window

METHODS = ("auto", "em", "lbfgs", "few-step", "two-step", "pca")
PRECISIONS = ("auto", "double", "mixed")
OUTSIDE = ("optax", "given")  # the estimates of a user's optimiser, and those of ``to_fit``
OUTLIER_RANGES = 10.0


@dataclass(frozen=True)
class Settings:
    """The options of ``fit`` that shape the estimates.

    ``stop_given`` is whether the user gave ``max_iter`` or ``tol``.
    """

    method: str = "auto"
    max_iter: int = 2000
    tol: float = 1e-6
    exclude: tuple[Window, ...] = ()
    outliers: float | None = None
    precision: str = "auto"
    stop_given: bool = False

    @classmethod
    def checked(
        cls,
        method: str = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        exclude: Any = None,
        outliers: float | bool | None = False,
        precision: str = "auto",
    ) -> "Settings":
        check_choice("method", method, METHODS)
        check_choice("precision", precision, PRECISIONS)
        stop_given = max_iter is not None or tol is not None
        max_iter, tol = (
            cls.max_iter if max_iter is None else max_iter,
            cls.tol if tol is None else tol,
        )
        check_count("max_iter", max_iter, 0)
        check_between("tol", tol, 0, 1)
        threshold = None
        if outliers is not None and outliers is not False:
            threshold = OUTLIER_RANGES if outliers is True else outliers
            check_between("outliers", threshold, 1, np.inf)
        windows = _windows(exclude)
        return cls(method, int(max_iter), float(tol), windows, threshold, precision, stop_given)

    @classmethod
    def restored(cls, method: str, stop_given: bool = False, **options: Any) -> "Settings":
        """Those of a saved fit."""
        check_choice("method", method, METHODS + OUTSIDE)
        return replace(cls.checked(**options), method=method, stop_given=bool(stop_given))

    @property
    def iterated(self) -> bool:
        """Whether it climbs to a maximum, from any start."""
        return self.method not in ("few-step", "two-step", "pca", "given")


def _windows(exclude: Any) -> tuple[Window, ...]:
    if exclude is None:
        return ()
    pairs = exclude
    if isinstance(exclude, list | tuple) and exclude and not isinstance(exclude[0], list | tuple):
        pairs = [exclude]
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        raise InputError(
            f"exclude cannot be {exclude!r}. Give the first and last date, such as "
            '("2020-03", "2020-09"), or a list of such pairs.'
        )
    windows = [(to_period(a).asfreq("M", "start"), last_day(b).asfreq("M")) for a, b in pairs]
    for first, last in windows:
        if first > last:
            raise InputError(f"exclude runs backwards, from {first} to {last}. Swap the two.")
    return tuple(windows)
