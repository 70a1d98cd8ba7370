"""The rows of a run's history that its checkpoints share, in a file that only grows."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

Row = dict[str, Any]


class HistoryLog:
    """A line of JSON for each row. A checkpoint names so many bytes of it, and their CRC."""

    def __init__(self, path: Path) -> None:
        self.path, self._rows, self._bytes, self._crc = path, 0, 0, 0

    def extend_to(self, history: list[Row], rows: int) -> list[int]:
        """Append those of the first `rows` that it lacks, and return what `read` takes.

        They replace whatever a run that was rolled back has left there.
        """
        lines = "".join(json.dumps(row) + "\n" for row in history[self._rows : rows]).encode()
        self.path.touch()
        with self.path.open("r+b") as file:
            file.truncate(self._bytes)
            file.seek(self._bytes)
            file.write(lines)
            file.flush()
            os.fsync(file.fileno())
        self._rows, self._bytes = max(rows, self._rows), self._bytes + len(lines)
        self._crc = zlib.crc32(lines, self._crc)
        return [self._bytes, self._crc]

    def read(self, size: int, crc: int) -> list[Row]:
        """A checkpoint's rows, after which the log then goes on. `ValueError` if they are torn."""
        lines = b""
        if size:
            with self.path.open("rb") as file:
                lines = file.read(size)
        if (len(lines), zlib.crc32(lines)) != (size, crc):
            raise ValueError(f"{self.path} is damaged")
        rows = [json.loads(line) for line in lines.splitlines()]
        self._rows, self._bytes, self._crc = len(rows), size, crc
        return rows
