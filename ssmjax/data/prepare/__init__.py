"""From raw series to a panel that a factor model can use."""

from ssmjax.data.prepare.preparation import Prepared, prepare

__all__ = ["Prepared", "prepare"]
