"""Sheets that hold several vintages: tables of releases, and triangles of revisions."""
