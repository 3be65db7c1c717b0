"""The saved format: a NumPy .npz archive with a JSON header and no pickles. docs/formats.md describes it."""

import json
import os
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jtabu.base.aliases import Json, PathLike
from jtabu.base.atomic import replacing
from jtabu.base.errors import InputError

FORMAT, VERSION = "jtabu", 2
OF_CHECKPOINT = "checkpoint."  # the start of the names of a checkpoint's own entries
_LENGTHS = ".lengths"

Field: TypeAlias = Any
"""A field of a result. It is a number, a text, an array or a list, as its name and the problem's kind decide."""

Columns = dict[str, Field]
"""One entry per run under each name: an array with runs first, or a list where runs differ in length."""


class Saved(NamedTuple):
    content: str
    columns: Columns
    meta: dict[str, Json]


def write(path: PathLike, content: str, columns: Columns, meta: dict[str, Json]) -> None:
    header = {"format": FORMAT, "version": VERSION, "content": content, "meta": meta}
    arrays: Columns = {"header": np.array(json.dumps(header))}
    for name, column in columns.items():
        if isinstance(column, list):
            arrays[name] = np.concatenate(column) if column else np.zeros(0)
            arrays[name + _LENGTHS] = np.array([len(rows) for rows in column], np.int64)
        else:
            arrays[name] = column
    # A checkpoint is written often, and compressing it would take most of that time.
    save = np.savez if content == "checkpoint" else np.savez_compressed
    with replacing(path) as file:
        save(file, allow_pickle=False, **arrays)


def read(path: PathLike, *, with_columns: bool = True) -> Saved:
    """Raises `OSError` if the file cannot be opened, and `InputError` if it is not ours, is damaged or is too new."""
    name = os.fspath(path)
    with open(os.path.expanduser(name), "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].item())
                ours, version = header["format"] == FORMAT, int(header["version"])
                if ours and version <= VERSION:
                    arrays = {key: archive[key] for key in archive if with_columns and key != "header"}
                    ours = isinstance(header["content"], str) and isinstance(header["meta"], dict)
                    if ours := ours and all(isinstance(array, np.ndarray) for array in arrays.values()):
                        return Saved(header["content"], _split_lists(arrays), header["meta"])
        except MemoryError:
            raise InputError(f"{name} is damaged, or holds more than fits in memory") from None
        except Exception:  # zip, its compressors, NumPy's headers and JSON each have errors of their own
            ours = False
    if not ours:
        raise InputError(f"{name} was not saved by jtabu, or is damaged")
    raise InputError(f"{name} has format version {version}, and this jtabu reads up to {VERSION}; upgrade jtabu")


def results_in(stored: Columns) -> Columns:
    """The columns of the runs that a checkpoint had begun."""
    return {name: column for name, column in stored.items() if not name.startswith(OF_CHECKPOINT)}


def _split_lists(arrays: Columns) -> Columns:
    for name in [name for name in arrays if name.endswith(_LENGTHS)]:
        lengths, column = arrays.pop(name), name.removesuffix(_LENGTHS)
        if np.any(lengths < 0) or lengths.sum() != len(arrays[column]):
            raise ValueError(f"{name} does not add up")
        arrays[column] = np.split(arrays[column], np.cumsum(lengths))[:-1]
    return arrays
