"""From a file to its sheets. The format is told from the content, never from the extension."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from gzip import GzipFile
from pathlib import Path

import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ssmjax.data import limits
from ssmjax.data.reading.sheets.delimited import text_sheet
from ssmjax.data.reading.sheets.sheet import FORMATS, Options, Sheet, check_cells, warn
from ssmjax.data.text import fold, quote, suggest
from ssmjax.errors import InputError

_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".dta"}
_SUFFIXES |= {".gz", ".zip"}
_GZIP = b"\x1f\x8b"
_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")  # from and before Stata 13
_CELL = re.compile(rb'<(?:\w+:)?c\b[^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c\b[^<>]*?\bt=)"e"')
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def is_data_file(path: Path) -> bool:
    """Whether a file in a folder or an archive is worth opening: not hidden, and not a lock."""
    return path.suffix.lower() in _SUFFIXES and not path.name.startswith((".", "~$"))


def stem(path: Path) -> str:
    """A file's name without its extensions: "monthly" for monthly.csv.gz."""
    return Path(path.name.removesuffix(".gz")).stem


def file_sheets(path: Path, options: Options) -> list[Sheet]:
    """Every sheet of one file."""
    return sheets_of(file_bytes(path), str(path), stem(path), options)


def file_bytes(path: Path) -> bytes:
    """A file's content, out of any gzip."""
    try:
        _check_bytes(path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = _limited(file, str(path))
    except FileNotFoundError:
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, beside) if beside else "Check the path."
        raise InputError(f"{path} does not exist. {hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    return _gunzipped(data, str(path)) if data.startswith(_GZIP) else data


def _gunzipped(data: bytes, source: str) -> bytes:
    with _damage(source, "gzip file"):
        return _limited(GzipFile(fileobj=io.BytesIO(data)), source)


def _limited(file: io.BufferedIOBase, source: str) -> bytes:
    """All of a stream, in pieces: asking for the limit at once would allocate it."""
    content = io.BytesIO()
    while piece := file.read(2**18):
        content.write(piece)
        _check_bytes(content.tell(), source)
    return content.getvalue()


def sheets_of(data: bytes, source: str, name: str, options: Options, depth: int = 0) -> list[Sheet]:
    """Every sheet in the bytes of a file."""
    _check_bytes(len(data), source)
    if not data.strip():
        raise InputError(f"{source} is empty. Export or download it again.")
    if depth > 2:
        raise InputError(f"{source} is an archive inside an archive. Unpack it first.")
    if data.startswith(_GZIP):
        return sheets_of(_gunzipped(data, source), source, name, options, depth + 1)
    if data.startswith(b"PK\x03\x04"):
        return _zip_sheets(data, source, options, depth)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook_sheets(data, source, options)
    if data.startswith(b"PAR1") and b"\0" in data:
        return [_parquet_sheet(data, source, name)]
    if _STATA.match(data):
        return [_stata_sheet(data, source, name)]
    return [text_sheet(data, source, name, options.encoding)]


def frame_sheet(frame: pd.DataFrame, source: str, name: str = "") -> Sheet:
    """A DataFrame as the sheet that it would be in a file."""
    check_cells(frame.size, source)
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        unnamed = [level or "" for level in frame.index.names]
        frame = frame.rename_axis(unnamed).reset_index(allow_duplicates=True)
    header = [
        "_".join(map(str, c)).strip("_") if isinstance(c, tuple) else c for c in frame.columns
    ]
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = [[cell if pd.api.types.is_scalar(cell) else str(cell) for cell in row] for row in cells]
    return Sheet.of(source, name, [header, *rows])


def _check_bytes(size: int, source: str) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {limits.FILE_BYTES / 1e6:g} MB. "
            "Keep only the series that you need."
        )


@contextmanager
def _damage(source: str, kind: str) -> Iterator[None]:
    """Report whatever a parser raises, including the panics of a Rust one, as bad input."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{source} is a damaged or password-protected {kind} ({quote(error)}). {FORMATS}"
        ) from error


def _zip_sheets(data: bytes, source: str, options: Options, depth: int) -> list[Sheet]:
    with _damage(source, "workbook or archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()), source)
        members = {name: archive.read(name) for name in archive.namelist()}
    if "[Content_Types].xml" in members or "mimetype" in members:
        return _workbook_sheets(_checked_workbook(members, source), source, options)
    return [
        replace(sheet, is_optional=True, file=source)
        for name, content in members.items()
        if is_data_file(path := Path(name)) and content.strip()
        for sheet in sheets_of(content, f"{source}, {name}", stem(path), options, depth + 1)
    ]


def _checked_workbook(members: dict[str, bytes], source: str) -> bytes:
    """An xlsx file that is safe to hand to calamine.

    Calamine allocates the whole rectangle around a sheet's cells, and reads errors such as
    #DIV/0! as empty cells. So the extent is checked first, and errors are retyped as text.
    """
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            if "worksheets/" in name:
                places = _CELL.findall(content)
                height = max((int(row) for _, row in places), default=0)
                width = max(map(_column_number, {column for column, _ in places}), default=0)
                check_cells(height * width, source)
                if formula := _UNCALCULATED.search(content):
                    warn(
                        f"{source}: formulas without a saved result, as in {formula[1].decode()}, "
                        "are read as missing. Open the workbook in a spreadsheet and save it."
                    )
                content = _ERROR_CELL.sub(rb'\1"str"', content)
            archive.writestr(name, content)
    return packed.getvalue()


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))


def _workbook_sheets(data: bytes, source: str, options: Options) -> list[Sheet]:
    with _damage(source, "workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        tabs = [tab for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
        if not (wanted := set(map(fold, options.sheets))):
            names = [tab.name for tab in tabs if tab.visible == SheetVisibleEnum.Visible]
        elif not (names := [tab.name for tab in tabs if fold(tab.name) in wanted]):
            hint = suggest(options.sheets[0], book.sheet_names)
            raise InputError(f"{source} has no sheet {quote(options.sheets[0])}. {hint}")
        grids = {}
        for name in names:
            tab = book.get_sheet_by_name(name)
            check_cells(tab.total_height * tab.total_width, source)
            grids[name] = tab.to_python(skip_empty_area=False)
    sheets = (Sheet.of(f"{source}, sheet {quote(n)}", n, rows) for n, rows in grids.items())
    is_optional = len(names) > 1 and not wanted
    return [replace(sheet, is_optional=is_optional, file=source) for sheet in sheets]


def _parquet_sheet(data: bytes, source: str, name: str) -> Sheet:
    import pyarrow.parquet  # slow to import, and seldom needed

    with _damage(source, "Parquet file"):
        shape = pyarrow.parquet.read_metadata(io.BytesIO(data))
        check_cells(shape.num_rows * shape.num_columns, source)
        frame = pd.read_parquet(io.BytesIO(data))
    return frame_sheet(frame, source, name)


def _stata_sheet(data: bytes, source: str, name: str) -> Sheet:
    with _damage(source, "Stata file"), pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        frame = reader.read(order_categoricals=False)
    for column in frame.select_dtypes("float32"):  # Stata's default, in which 101.1 is 101.09999...
        frame[column] = frame[column].to_numpy().astype(str).astype(float)
    return frame_sheet(frame, source, name)
