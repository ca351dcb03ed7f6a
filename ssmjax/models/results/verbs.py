"""What all the verbs of a fit rest on."""

from typing import Any

import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.prepare.recipe import Recipe
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.results.queries import Queries
from ssmjax.models.state.record import Record

MOST_DRAWS = 10**6


class Verbs:
    """A record, the smoother's results on its data, and the queries that they answer."""

    def __init__(self, record: Record, slots: tuple[int, int] = (0, 0)) -> None:
        self._record = record
        grid = record.encoding.grid(record.panel).reaching(record.months)
        self._posterior = Posterior(record, record.panel, grid, slots)
        self._queries = Queries(self._posterior)

    @property
    def model(self) -> Any:
        """The specification, which can be fitted again."""
        return self._record.model

    @property
    def panel(self) -> Panel:
        """The data as they were given."""
        return self._record.given

    @property
    def recipe(self) -> pd.DataFrame:
        """By series: how it was prepared, who decided that, and why. Only a ``Nowcaster`` decides.

        It is a series table, which can be edited and given back as ``series``.
        """
        return (self._record.recipe or Recipe.stated(self.panel)).table(self.panel)
