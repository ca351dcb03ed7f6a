"""Many vintages in one batch, and the evaluation of their forecasts."""

from .batch import Batch, fit_many
from .experiment import backtest
from .result import Backtest

__all__ = ["Backtest", "Batch", "backtest", "fit_many"]
