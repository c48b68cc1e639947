"""Tell a binary format by its first bytes, and name the ones that are not read."""

from pathlib import Path
from typing import IO

from kalman_offline._io.tables.source import Source
from kalman_online import DataError

GZIP = b"\x1f\x8b"

_READ = {
    b"\x93NUMPY": "npy",
    b"PAR1\x15": "parquet",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",  # an empty one
    b"\x89HDF\r\n\x1a\n": "h5",
    b"MATLAB 7.3 MAT-file": "h5",
    b"MATLAB 5.0 MAT-file": "mat",
}

_CONVERT = "Save the data as CSV, JSON Lines, .xlsx or Parquet."
_UNPACK = "Unpack it first, or pipe it in from `{}`."
# The offset and the bytes of each signature, its format, and the remedy.
_NOT_READ = (
    (0, b"\xd0\xcf\x11\xe0", "an .xls workbook, or one with a password", _CONVERT),
    (0, b"\xfd7zXZ\0", "compressed with xz (.xz)", _UNPACK.format("xz -dc")),
    (0, b"\x28\xb5\x2f\xfd", "compressed with Zstandard (.zst)", _UNPACK.format("zstd -dc")),
    (0, b"\x04\x22\x4d\x18", "compressed with LZ4 (.lz4)", _UNPACK.format("lz4 -dc")),
    (0, GZIP, "compressed twice with gzip", _UNPACK.format("gzip -dc")),
    *(
        (0, b"BZh%d" % level, "compressed with bzip2 (.bz2)", _UNPACK.format("bzip2 -dc"))
        for level in range(1, 10)
    ),
    (0, b"7z\xbc\xaf", "a .7z archive", "Unpack it first."),
    (0, b"Rar!\x1a", "a .rar archive", "Unpack it first."),
    (0, b"ARROW1\0", "an Arrow or Feather file (.arrow, .feather)", _CONVERT),
    (0, b"FEA1\0", "a Feather file (.feather)", _CONVERT),
    (0, b"\xff\xff\xff\xff", "an Arrow stream (.arrows)", _CONVERT),
    (0, b"Obj\x01", "an Avro file (.avro)", _CONVERT),
    (0, b"SQLite format 3\0", "an SQLite database", _CONVERT),
    (0, b"CDF\x01", "a netCDF file (.nc)", _CONVERT),
    (0, b"CDF\x02", "a netCDF file (.nc)", _CONVERT),
    (0, b"\x80\x04\x95", "a Python pickle (.pkl)", _CONVERT),
    (0, b"\x80\x05\x95", "a Python pickle (.pkl)", _CONVERT),
    (0, b"%PDF-", "a PDF document", _CONVERT),
    (0, b"<?xml ", "an XML document", _CONVERT),
    (257, b"ustar\0", "a .tar archive", _UNPACK.format("tar -xOf")),
    (257, b"ustar  \0", "a .tar archive", _UNPACK.format("tar -xOf")),
)
# Binary formats that only a name tells. Text under such a name is read as text.
_SUFFIXES_NOT_READ = frozenset(
    {".xls", ".xlsb", ".ods", ".zip", ".xz", ".lzma", ".bz2", ".feather", ".arrow", ".orc"}
    | {".pkl", ".pickle", ".wav", ".tdms", ".mf4", ".mdf", ".bag", ".mcap", ".ulg", ".dta", ".sav"}
    | {".sas7bdat", ".rds", ".rdata"}
)


def binary_format(source: Source, path: Path | None) -> str | None:
    """The format that the first bytes tell, if any. Raises if it is one that is not read."""
    for signature, kind in _READ.items():
        if source.has_at(0, signature):
            return kind
    for offset, signature, what, remedy in _NOT_READ:
        if source.has_at(offset, signature):
            raise _not_read(source, what, remedy)
    suffix = path.suffix.lower() if path else ""
    if suffix in _SUFFIXES_NOT_READ and _looks_binary(source.peek(1024)):
        raise _not_read(source, f"a {suffix} file", _CONVERT)
    return None


def zip_format(source: Source, file: IO[bytes]) -> str:
    """Which of the formats that are zip archives this is: xlsx or npz. Raises for any other."""
    import zipfile

    try:
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise DataError(
            f"{source.name}: This is not text, but a .zip, .xlsx or .npz file that is damaged or "
            "cut short. Copy or save it again."
        ) from None
    file.seek(0)
    if "xl/workbook.bin" in names:
        raise _not_read(source, "an .xlsb workbook", _CONVERT)
    if any(name.startswith("xl/") for name in names):
        return "xlsx"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    if "content.xml" in names:
        raise _not_read(source, "an OpenDocument file (.ods)", _CONVERT)
    raise _not_read(source, "a .zip archive", _UNPACK.format("unzip -p"))


def _looks_binary(start: bytes) -> bool:
    is_utf16 = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    return b"\0" in start and not is_utf16


def _not_read(source: Source, what: str, remedy: str) -> DataError:
    return DataError(f"{source.name}: This is {what}, which is not read. {remedy}")
