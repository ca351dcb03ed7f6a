"""Simulated data: a panel of accounts whose true months are known, and a desk's raw workbooks."""

from ssmjax.data.demo.euro_area import demo_panel

__all__ = ["demo_panel"]
