"""Labelled data: panels, their files, transforms and release calendars. Nothing here needs JAX."""

from ssmjax.data.panel import Panel
from ssmjax.data.read import read_panel, read_vintages

__all__ = ["Panel", "read_panel", "read_vintages"]
