"""What a workbook of the ECB's Nowcasting Toolbox says of its series.

Its data sheets start with a row of transform codes and a row of group numbers. The sheet `Groups`
names the groups, and `blocks` has a row of zeros and ones for each series.
"""

from collections.abc import Mapping

from ssmjax.data.reading.sheets.sheet import Sheet, warn
from ssmjax.data.table import cell_text
from ssmjax.data.text import fold, keyword, listing, quote
from ssmjax.errors import InputError

TRANSFORM_ROW, GROUP_ROW = "transfo", "groups"
_TRANSFORMS = {"0": "none", "1": "dlog", "2": "diff", "3": "dlog_annual"}
Settings = dict[str, dict[str, str]]


def transform(code: str) -> dict[str, str]:
    """The settings that a transform code stands for."""
    if code not in _TRANSFORMS:
        raise ValueError("Use 0 (level), 1 (log growth), 2 (difference) or 3 (4 × log growth).")
    return {"transform": _TRANSFORMS[code], TRANSFORM_ROW: code}


def is_companion_sheet(sheet: Sheet) -> bool:
    """Whether a sheet is named as the one of groups or of blocks is."""
    return sheet.is_optional and keyword(sheet.name) in ("groups", "blocks")


def complete(settings: Settings, frequencies: Mapping[str, str], sheets: list[Sheet]) -> None:
    """Add the blocks and the groups' names to the settings of the toolbox's series."""
    names = [name for name, own in settings.items() if TRANSFORM_ROW in own]
    names.sort(key=lambda name: frequencies.get(name) == "Q")
    if not names:
        return
    if monthly := [n for n in names if (settings[n][TRANSFORM_ROW], frequencies[n]) == ("3", "M")]:
        warn(f"Monthly series with code 3 are taken as dlog, without the 4: {listing(monthly)}.")
        for name in monthly:
            settings[name]["transform"] = "dlog"
    for sheet in filter(is_companion_sheet, sheets):
        if keyword(sheet.name) == "blocks":
            for name, blocks in _blocks(sheet, names, settings).items():
                settings[name]["blocks"] = blocks
            continue
        titles = [cell for cell in sheet.cells.flat if isinstance(cell, str) and cell]
        groups = {str(number): title for number, title in enumerate(titles, 1)}
        for own in (settings[name] for name in names if "group" in settings[name]):
            own["group"] = groups.get(own["group"], own["group"])


def _blocks(sheet: Sheet, names: list[str], settings: Settings) -> dict[str, str]:
    """Each series' blocks: by its name or title, or else by its place, as the toolbox reads it."""
    rows = [list(map(cell_text, row)) for row in sheet.cells]
    marked = [r for r, row in enumerate(rows) if {"0", "1"}.intersection(row[1:] or row)]
    if not marked:
        return {}
    body = [rows[r] for r in marked]
    columns = [c for c in range(len(body[0])) if {row[c] for row in body} <= {"0", "1", ""}]
    header = rows[marked[0] - 1] if marked[0] else [""] * len(body[0])
    blocks = {c: "_".join(header[c].split()) or f"block{i}" for i, c in enumerate(columns, 1)}
    by_label = {fold(row[c]): row for row in body for c in range(len(row)) if c not in blocks}
    by_label.pop("", None)
    found = {
        name: by_label.get(fold(name)) or by_label.get(fold(settings[name].get("description", "")))
        for name in names
    }
    unlisted = [name for name, row in found.items() if row is None]
    if not columns or (unlisted and len(body) != len(names)):
        problem = f"has no row for {quote(unlisted[0])}" if columns else "has no column of 0 and 1"
        raise InputError(f"{sheet.source} {problem}. Give each series a row of zeros and ones.")
    own = body if unlisted else [row for row in found.values() if row]
    return {
        name: " ".join(block for c, block in blocks.items() if row[c] == "1")
        for name, row in zip(names, own, strict=True)
    }
