"""The saved format: a NumPy .npz archive with a JSON header and no pickles. docs/formats.md describes it."""

import json
import os
from typing import Any, NamedTuple

import numpy as np

from jtabu.base.atomic import replacing
from jtabu.base.errors import InputError

FORMAT, VERSION = "jtabu", 1
OF_CHECKPOINT = "checkpoint."  # the start of the names of a checkpoint's own entries
_LENGTHS = ".lengths"


class Saved(NamedTuple):
    content: str
    columns: dict[str, Any]
    meta: dict[str, Any]


def write(path: str | os.PathLike[str], content: str, columns: dict[str, Any], meta: dict[str, Any]) -> None:
    header = {"format": FORMAT, "version": VERSION, "content": content, "meta": meta}
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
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


def read(path: str | os.PathLike[str]) -> Saved:
    """Raises `OSError` if the file cannot be opened, and `InputError` if it is not ours, is damaged or is too new."""
    return _read(path, with_columns=True)


def read_header(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """The `content` and the `meta` alone."""
    content, _, meta = _read(path, with_columns=False)
    return content, meta


def _read(path: str | os.PathLike[str], *, with_columns: bool) -> Saved:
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


def results_in(stored: dict[str, Any]) -> dict[str, Any]:
    """The columns of the runs that a checkpoint had begun."""
    return {name: column for name, column in stored.items() if not name.startswith(OF_CHECKPOINT)}


def _split_lists(arrays: dict[str, Any]) -> dict[str, Any]:
    for name in [name for name in arrays if name.endswith(_LENGTHS)]:
        lengths, column = arrays.pop(name), name.removesuffix(_LENGTHS)
        if np.any(lengths < 0) or lengths.sum() != len(arrays[column]):
            raise ValueError(f"{name} does not add up")
        arrays[column] = np.split(arrays[column], np.cumsum(lengths))[:-1]
    return arrays
