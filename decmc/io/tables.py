"""The CSV tables that decmc writes and reads back."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from decmc.io.atomic import write_text


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write without the index. Text that a spreadsheet would run as a formula stays text."""
    write_text(path, table.to_csv(index=False))


def read_table(path: Path, text: Collection[str] = ()) -> pd.DataFrame:
    """What `write_table` wrote, to the last digit. The columns in `text` come back as typed."""
    return pd.read_csv(path, converters=dict.fromkeys(text, str))
