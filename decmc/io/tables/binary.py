"""NumPy, MATLAB and Parquet files. Sizes are checked first, and nothing is unpickled."""

import io
import math
import re
import zipfile
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd

from decmc.errors import require, some
from decmc.io import limits
from decmc.io.content import Content, damaged
from decmc.io.options import ReadOptions
from decmc.io.tables import matlab
from decmc.io.tables.in_memory import from_array, from_frame
from decmc.io.tables.layout import Axes
from decmc.lazy import sparse
from decmc.problem.observations import Observations

_MATLAB_NUMBERS = ("double", "single", "sparse", "logical", "int", "uint")


def read_npy(content: Content, options: ReadOptions) -> Observations:
    name, stream = content.name, io.BytesIO(content.data)
    with damaged(name, ".npy"):
        _check_array(name, stream, len(content.data))
        stream.seek(0)
        array = np.load(stream, allow_pickle=False)
    return from_array(name, array, options)


def read_npz(content: Content, options: ReadOptions) -> Observations:
    name = content.name
    with damaged(name, ".npz"), zipfile.ZipFile(io.BytesIO(content.data)) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        shapes = {key: _header(archive.open(member))[0] for key, member in members.items()}

        def load(key: str) -> Any:
            _check_array(name, archive.open(members[key]), members[key].file_size)
            return np.lib.format.read_array(archive.open(members[key]), allow_pickle=False)

        if {"format", "shape", "data"} <= set(members):
            options.mention_unused(name, "variable")
            for key, member in members.items():
                _check_array(f"{key} in {name}", archive.open(member), member.file_size, False)
            shape = load("shape").tolist()
            limits.check_shape(name, shape[0], shape[-1], 0)
            array = _sound(sparse.load_npz(io.BytesIO(content.data)))
        else:
            key = choose(name, shapes, options)
            name, array = f"{key} in {name}", load(key)
    return from_array(name, array, options)


def read_mat(content: Content, options: ReadOptions) -> Observations:
    from scipy.io import loadmat, whosmat

    name = content.name
    require(
        not content.data.startswith(b"MATLAB 7.3"),
        f"{name} is in MATLAB's version 7.3 (HDF5) format; save it again with the option -v7",
    )
    with damaged(name, "a MATLAB file"):
        matlab.check_unpacked_size(name, content.data)
        listed = whosmat(io.BytesIO(content.data))
        kinds = {key: kind for key, _, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
        shapes = {key: shape for key, shape, _ in listed if key in kinds}
        containers = [key for key, _, kind in listed if kind in matlab.CONTAINERS]
        # A matrix that is a variable of its own goes first, unless a container is named.
        if (asked := re.split(r"[.({]", options.variable or "")[0]) in containers:
            containers, shapes = [asked], {}
            options = replace(options, variable=None) if asked == options.variable else options
        elif _matrices(shapes) or options.variable in shapes:
            containers = []
        nested = matlab.nested_arrays(name, content.data, containers) if containers else {}
        key = choose(name, shapes | {key: each.shape for key, each in nested.items()}, options)
        name = f"{key} in {name}"
        if key in nested:
            array = nested[key]
        else:
            stored = 0 if kinds[key] in ("sparse", "logical") else math.prod(shapes[key])
            limits.check_shape(name, shapes[key][0], shapes[key][-1], stored)
            array = loadmat(io.BytesIO(content.data), variable_names=[key], spmatrix=False)[key]
        array = _sound(array)
    return from_array(name, array, options)


def read_parquet(content: Content, options: ReadOptions, like: Axes | None) -> Observations:
    frame = parquet_frame(content)
    data = from_frame(content.name, frame, options, like)
    unlabelled = isinstance(data.row_labels, pd.RangeIndex) and data.row_labels.name is None
    if unlabelled and data.labels(0).equals(pd.RangeIndex(len(frame))):
        return replace(data, row_labels=None)
    return data


def parquet_frame(content: Content) -> pd.DataFrame:
    from pyarrow import BufferReader, parquet

    with damaged(content.name, "Parquet"):
        file = parquet.ParquetFile(BufferReader(content.data))
        facts = file.metadata
        limits.check_entries(content.name, facts.num_rows)
        cells = facts.num_rows * facts.num_columns
        limits.check_cells(content.name, cells)
        limits.check_packed_cells(content.name, cells, len(content.data))
        groups = map(facts.row_group, range(facts.num_row_groups))
        limits.check_size(content.name, sum(g.total_byte_size for g in groups), len(content.data))
        return file.read().to_pandas()


def choose(name: str, shapes: dict[str, tuple[int, ...]], options: ReadOptions) -> str:
    """The variable that was asked for, or else the only matrix."""
    if options.variable in shapes:
        return str(options.variable)
    listed = some((f"{key} ({' × '.join(map(str, shape))})" for key, shape in shapes.items()), 8)
    require(shapes, f"{name} holds no numeric array; save the matrix as a variable of its own")
    require(
        options.variable is None or not options.names_a_part,
        f"{name} has no numeric variable {options.variable!r}; give --variable one of {listed}",
    )
    candidates = _matrices(shapes) or list(shapes)
    flag = "--variable NAME" if options.binding else "FILE:NAME"
    require(len(candidates) == 1, f"{name} holds {listed}; choose one with {flag}")
    return candidates[0]


def _matrices(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    return [key for key, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    formats = np.lib.format
    read = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _check_array(name: str, stream: IO[bytes], size: int, is_matrix: bool = True) -> None:
    shape, dtype = _header(stream)
    require(
        not dtype.hasobject,
        f"{name} holds pickled Python objects, which could run code; save it as an array of "
        "floats, with NaN for what is missing",
    )
    if is_matrix and len(shape) == 2:
        limits.check_shape(name, shape[0], shape[1], 0)
    require(
        math.prod(shape) * dtype.itemsize <= size,
        f"{name} is cut short of the shape {shape} that it claims; save or fetch it again",
    )


def _sound(array: Any) -> Any:
    """SciPy's compiled loops trust the indices, so those from a file are checked first."""
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)
    return array
