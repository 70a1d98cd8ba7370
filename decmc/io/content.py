"""The bytes of a file: from disk or standard input, unpacked, and known by how they begin."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from decmc.errors import InputError, require, some
from decmc.io import limits

_CHUNK = 8 << 20
_PACKINGS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_KINDS = {
    "npy": rb"\x93NUMPY",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1[\x00-\x1f]",
    "mat": rb"MATLAB [57]\.\d MAT-file",
}
_REFUSED = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code; save the data as .npy, .npz or CSV",
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or encrypted Excel file; save it as .xlsx or CSV",
    rb"\x89HDF": "an HDF5 file, which decmc does not read; save the matrix as .npy or CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; decompress it first",
    rb"%PDF-": "a PDF document, not a table; export the data as CSV",
    rb"(?s).{257}ustar[\x00 ][0 ]": "a tar archive; extract the file that holds the data",
}


@dataclass(frozen=True)
class Content:
    """`kind` is text, npy, npz, mat, excel or parquet. `packing` names what was undone."""

    name: str
    data: bytes | bytearray
    kind: str
    packing: tuple[str, ...] = ()


def read_content(source: Any) -> Content:
    """From a path, `-` for standard input, or an open file."""
    if hasattr(source, "read"):
        name, data = "the stream", source.read()
        data = data.encode() if isinstance(data, str) else data
    elif str(source) == "-":
        name = "standard input"
        require(sys.stdin and not sys.stdin.isatty(), "nothing is piped in; name a file instead")
        data = _drain(name, sys.stdin.buffer)
    else:
        name, data = Path(source).name, _read_file(Path(source).expanduser())
    packing: tuple[str, ...] = ()
    stored = len(data)  # Every layer of compression is measured against the file itself.
    while True:
        require(len(data), f"{name} is empty; check the file")
        require(len(packing) < 4, f"{name} is compressed many times over; decompress it first")
        kind = _kind(name, data)
        if kind in _PACKINGS:
            packed = io.BytesIO(data)
            with damaged(name, kind):
                data = _drain(name, _PACKINGS[kind][1](packed), stored if packing else packed)
        elif kind == "zip":
            with damaged(name, kind), zipfile.ZipFile(io.BytesIO(data)) as archive:
                size = sum(f.file_size for f in archive.infolist())
                limits.check_size(name, size, stored)
                files = [n for n in archive.namelist() if n[-1:] != "/" and "__MACOSX" not in n]
                if "xl/workbook.xml" in files:
                    limits.check_size(name, size, stored, is_text=True)
                    return Content(name, data, "excel", packing)
                if files and all(file.endswith(".npy") for file in files):
                    return Content(name, data, "npz", packing)
                require("content.xml" not in files, f"{name} is an .ods file; save it as .xlsx")
                require(len(files) == 1, f"{name} is an archive of {some(files)}; extract one file")
                data = _drain(name, archive.open(files[0]), stored)
        else:
            return Content(name, data, kind, packing)
        packing += (kind,)


@contextmanager
def damaged(name: str, form: str) -> Iterator[None]:
    """Turn whatever a library raises over a broken file into one line."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:150] or type(error).__name__
        raise InputError(
            f"{name} is damaged or cut short, and cannot be read as {form} ({reason}); "
            "save or fetch it again"
        ) from None


def _read_file(path: Path) -> bytes | bytearray:
    try:
        require(not path.is_dir(), f"{path} is a folder; name a file in it")
        with path.open("rb") as file:
            if not path.is_file():
                return _drain(path.name, file)
            size = path.stat().st_size
            limits.check_size(path.name, size)
            if size > 4 * limits.LONGEST_LINE and _kind(path.name, file.peek(512)) == "text":
                limits.check_lines(path.name, file.read(limits.LONGEST_LINE + 1))
                file.seek(0)
            return file.read()
    except FileNotFoundError:
        raise InputError(f"there is no file {path}; check the path") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _drain(name: str, stream: Any, packed: io.BytesIO | int | None = None) -> bytearray:
    """Read to the end, but stop as soon as a limit is passed.

    `packed` is the compressed stream behind this one, or its size.
    """
    data, checked = bytearray(), 0
    while chunk := stream.read(_CHUNK):
        data += chunk
        is_text = _kind(name, data) == "text"
        used = packed.tell() if isinstance(packed, io.BytesIO) else packed
        limits.check_size(name, len(data), used, is_text)
        if is_text:
            checked = limits.check_lines(name, data, checked)
    return data


def _kind(name: str, data: bytes | bytearray) -> str:
    head = bytes(data[:512])
    for mark, what in _REFUSED.items():
        require(not re.match(mark, head), f"{name} is {what}")
    if name.lower().endswith(".mat") and re.match(rb"(?s)..\0\0...\0...\0[\0\1]\0\0\0", head):
        return "mat"  # Version 4 has no mark of its own.
    marks = _KINDS | {kind: mark for kind, (mark, _) in _PACKINGS.items()}
    return next((kind for kind, mark in marks.items() if re.match(mark, head)), "text")
