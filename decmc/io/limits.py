"""What decmc refuses to read, before it spends the memory. docs/data.md states these."""

from decmc.errors import require

LONGEST_AXIS = 50_000_000
MOST_ENTRIES = 500_000_000
MOST_CELLS = 2_000_000_000
MOST_SHEET_CELLS = 50_000_000
MOST_BYTES = 8 << 30
LONGEST_LINE = 64 << 20
# Real tables shrink by 3 to 30 times. Only what unpacks to more than ALWAYS_UNPACKED is held to it,
# or to more than ALWAYS_PARSED if it is text, of which a byte can take 25 in memory.
MOST_EXPANSION = 200
ALWAYS_UNPACKED = 128 << 20
ALWAYS_PARSED = 16 << 20
# Each row and column takes memory, even if it is empty.
MOST_LINES_AN_ENTRY = 100
ALWAYS_HELD = 1_000_000
LAST_SHEET_ROW = 1 << 20  # As in Excel.


def check_shape(name: str, rows: int, columns: int, entries: int) -> None:
    require(
        max(rows, columns) <= LONGEST_AXIS,
        f"{name} is {rows:,} × {columns:,}, above the limit of {LONGEST_AXIS:,} rows or columns; "
        "check the file, or use a part of it",
    )
    if not rows * columns:  # Such an array takes no room in its file, however long it is.
        check_filled(name, rows, columns, 0)
    check_entries(name, entries)


def check_filled(name: str, rows: int, columns: int, entries: int) -> None:
    """Refuse a shape that is far larger than its entries can fill."""
    require(
        max(rows, columns) <= max(ALWAYS_HELD, MOST_LINES_AN_ENTRY * entries),
        f"{name} is {rows:,} × {columns:,} with only {entries:,} entries; beyond {ALWAYS_HELD:,} "
        f"rows or columns, the limit is {MOST_LINES_AN_ENTRY} of them for each entry; correct the "
        "shape, or give the entries as triplets, which need none",
    )


def check_entries(name: str, entries: int) -> None:
    require(
        entries <= MOST_ENTRIES,
        f"{name} has {entries:,} entries, above the limit of {MOST_ENTRIES:,}; "
        "check the file, or use a part of it",
    )


def check_cells(name: str, cells: int, most: int = MOST_CELLS) -> None:
    require(
        cells <= most,
        f"{name} has {cells:,} cells, above the limit of {most:,}; check the file, or use a part "
        "of it",
    )


def check_size(name: str, size: int, packed: int | None = None, is_text: bool = False) -> None:
    """`size` bytes of content, which came from `packed` bytes if they were compressed."""
    require(
        size <= MOST_BYTES,
        f"{name} holds more than the limit of {MOST_BYTES >> 30} GiB; use a part of it",
    )
    always = min(ALWAYS_UNPACKED, ALWAYS_PARSED) if is_text else ALWAYS_UNPACKED
    require(
        packed is None or size <= max(always, MOST_EXPANSION * packed),
        f"{name} decompresses to more than the limit of {MOST_EXPANSION} times its size; "
        "if that is right, store it without compression",
    )


def check_packed_cells(name: str, cells: int, packed: int) -> None:
    """For a format that keeps any run of empty or equal cells in a few bytes."""
    require(
        cells <= max(ALWAYS_PARSED, MOST_EXPANSION * packed),
        f"{name} has {cells:,} cells, more than the limit of {MOST_EXPANSION} for each of its "
        "bytes; if that is right, store its entries as triplets",
    )


def check_lines(name: str, text: bytes | bytearray, start: int = 0) -> int:
    """Check the lines from `start`. Returns where to go on once the text has grown."""
    while len(text) - start > LONGEST_LINE:
        stop = start + LONGEST_LINE + 1
        end = text.rfind(b"\n", start, stop)
        end = text.rfind(b"\r", start, stop) if end < 0 else end
        require(
            end >= 0,
            f"{name} has a line longer than the limit of {LONGEST_LINE >> 20} MiB; check the file, "
            "or write it as triplets",
        )
        start = end + 1
    return start
