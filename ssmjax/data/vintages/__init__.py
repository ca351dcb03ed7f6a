"""Real vintages: the panel as it stood on each day of publication."""

from ssmjax.data.vintages.folder import day_in_name
from ssmjax.data.vintages.mapping import Vintages

__all__ = ["Vintages", "day_in_name"]
