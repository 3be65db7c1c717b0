"""An executable as bytes. Unlike `jax.experimental.serialize_executable`, this keeps its host callbacks."""

import dataclasses
import inspect
import io
import pickle

import cloudpickle
import jax
import numpy as np

from jtabu.base.aliases import Unchecked


def means_the_same_elsewhere(compiled: jax.stages.Compiled) -> bool:
    """A callback may hold this process's data. One that serves requests holds none."""
    wrapped = (inspect.getclosurevars(each).nonlocals.get("callback") for each in _parts(compiled).host_callbacks)
    return all(getattr(callback, "serves_requests", False) is True for callback in wrapped)


def to_bytes(compiled: jax.stages.Compiled, device: jax.Device) -> bytes:
    """Of a function whose arguments and results are flat lists of arrays."""

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, value: object) -> str | None:
            return "device" if value is device else "client" if value is device.client else None

    parts, file = _parts(compiled), io.BytesIO()
    if parts.mut is not None:
        raise NotImplementedError("it holds arrays of this process")
    binary = device.client.serialize_executable(parts.xla_executable)
    parts = dataclasses.replace(parts, xla_executable=None)
    constants = [np.array(each) for each in compiled._params.const_args]
    Pickler(file).dump((binary, parts, constants, compiled.args_info, compiled.out_tree))
    return file.getvalue()


def from_bytes(content: bytes, device: jax.Device) -> jax.stages.Compiled:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> object:
            return device if name == "device" else device.client

    binary, parts, *calling = Unpickler(io.BytesIO(content)).load()
    parts.xla_executable = device.client.deserialize_executable(binary, parts.device_list, None, parts.host_callbacks)
    return jax.stages.Compiled(parts.load(), *calling)


def _parts(compiled: jax.stages.Compiled) -> Unchecked:
    return compiled._executable._unloaded_executable  # type: ignore[attr-defined]
