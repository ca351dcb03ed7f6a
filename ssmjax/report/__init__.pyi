from . import plot as plot
from .backtest_page import write_backtest_report as write_backtest_report
from .fit_page import write_fit_report as write_fit_report
