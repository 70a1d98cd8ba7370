"""Writing small files, and comparing what is read."""

import numpy as np
import pytest

import decmc

N = np.nan


def put(folder, text, name="data.csv"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes | bytearray) else text.encode())
    return path


def assert_reads(data, matrix, rows=None, columns=None):
    """Labels may be given as one string of words."""
    np.testing.assert_array_equal(data.to_dense(), np.array(matrix, float), strict=True)
    for found, wanted in ((data.row_labels, rows), (data.column_labels, columns)):
        wanted = wanted.split() if isinstance(wanted, str) else wanted
        assert (found if found is None else list(found)) == (wanted and list(wanted))


def refusal(source, **options):
    with pytest.raises(decmc.InputError) as raised:
        decmc.load(source, **options)
    assert "\n" not in str(raised.value)
    return str(raised.value)
