"""Many vintages in one batch, and the evaluation of their forecasts."""

from ssmjax.realtime.batch import Batch, fit_many
from ssmjax.realtime.experiment import backtest
from ssmjax.realtime.result import Backtest

__all__ = ["Backtest", "Batch", "backtest", "fit_many"]
