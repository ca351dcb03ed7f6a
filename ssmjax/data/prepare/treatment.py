"""How one series is brought from the form that it came in to what a model sees, and back."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data.prepare.forms import Form, YearOnYear, YearToDate
from ssmjax.data.prepare.seasonality import Season
from ssmjax.data.text import listing
from ssmjax.data.transforms import TRANSFORMS

FORMS = {form.__name__: form for form in (YearOnYear, YearToDate)}


@dataclass(frozen=True)
class Treatment:
    """Undo the ``form``, remove the ``season``, and take the ``modelled`` transform.

    ``transform`` is the one in the table, stated or decided, and ``reported`` that of the answers.
    ``tested`` names what tests decided, and ``findings`` say why.
    """

    transform: str
    modelled: str
    reported: str
    form: Form | None = None
    season: Season | None = None
    tested: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()

    @property
    def seasonal(self) -> bool:
        """Changes on a year have no season, though the levels that are made of them do."""
        return self.season is not None and not isinstance(self.form, YearOnYear)

    @property
    def changes_values(self) -> bool:
        return self.form is not None or self.season is not None

    @property
    def reasons(self) -> list[str]:
        effects = self.season.effects if self.season else ()
        return [*self.findings, *[f"adjusted for {listing(effects)}"] * bool(effects)]

    def levels(self, given: pd.Series) -> pd.Series:
        """Those that the model sees."""
        own = given if self.form is None else self.form.levels(given)
        return own if self.season is None else self.season.removed(own)

    def answer(
        self, units: str | None, adjusted: bool = False, by_year: bool = False
    ) -> tuple["Treatment", str]:
        """The steps that an answer undoes, and its transform.

        A growth rate that is asked for, and a year, are of the periods' own values, and not of the
        sums or rates that were given.
        """
        as_given, transform = units in (None, "none") and not by_year, units or self.reported
        if isinstance(self.form, YearOnYear):
            if by_year and units in (None, "none"):
                transform = "pct" if self.form.percent else "diff"
            return self if as_given else replace(self, form=None, season=None), transform
        form = self.form if as_given and not adjusted else None
        return replace(self, form=form, season=None if adjusted else self.season), transform

    def restored(self, levels: np.ndarray, index: pd.PeriodIndex) -> np.ndarray:
        """The inverse of ``levels``, along the last axis."""
        own = levels if self.season is None else self.season.restored(levels, index)
        return own if self.form is None else self.form.restored(own, index)

    def document(self) -> dict[str, Any]:
        return asdict(self) | {"kind": self.form and type(self.form).__name__}

    @classmethod
    def from_document(cls, saved: dict[str, Any]) -> "Treatment":
        def restore(kind: Any, fields: dict[str, Any]) -> Any:
            return kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})

        own = {key: value for key, value in saved.items() if key != "kind"}
        own["form"] = saved["form"] and restore(FORMS[saved["kind"]], saved["form"])
        own["season"] = saved["season"] and restore(Season, saved["season"])
        found: Treatment = restore(cls, own)
        if not {found.modelled, found.reported} <= TRANSFORMS.keys():
            raise ValueError("its recipe names an unknown transform")
        return found
