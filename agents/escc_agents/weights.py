"""The weights file, format `escc-agent/6`: numpy arrays in a zip, and no pickle."""

import io
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from escc_agents.scoring import added_keys, finds_own_unit, reads_optional_keys, shapes_of
from escc_agents.tasks import Task
from escc_env import InputError
from escc_env.files.reading import check_format, naming, read_bytes
from escc_env.files.writing import replacing
from escc_env.support.aliases import Array, StrPath
from escc_env.support.errors import show, unknown

FORMAT = "escc-agent/6"
_TASK_COLUMNS = {f"escc-agent/{n}": count for n, count in enumerate((0, 0, 5, 7, 7, 7), 1)}
"""How many traits of a `Task` each version stores. The arrays' names say which network it is."""
SHORTLIST = "shortlist-"
KINDS = ("scoring", "tanh", "relu", f"{SHORTLIST}tanh", f"{SHORTLIST}relu")
"""Our scoring network, or one of SB3's stock perceptrons, named after its activation."""
MAX_BYTES = 64 * 2**20
_MAX_WEIGHT = 1e6


class AgentWeights(NamedTuple):
    kind: str
    arrays: Mapping[str, Array]
    tasks: tuple[Task, ...] = (Task(),)
    """Those that it was trained on."""

    @property
    def ends(self) -> tuple[int, int]:
        """A perceptron's numbers of inputs and outputs."""
        return len(self.arrays["weight_0"]), len(self.arrays[f"bias_{len(self.arrays) // 2 - 1}"])

    def perceptron(self, rows: Array) -> Array:
        """Each row goes through alone, so that its rounding does not depend on the others."""
        values = rows[:, None, :]
        for n in range(len(self.arrays) // 2):
            if n:
                values = np.tanh(values) if self.kind.endswith("tanh") else np.maximum(values, 0)
            values = values @ self.arrays[f"weight_{n}"] + self.arrays[f"bias_{n}"]
        return values[:, 0]


def save_weights(weights: AgentWeights, path: StrPath) -> None:
    contents: dict[str, Any] = {
        "format": np.array(FORMAT),
        "kind": np.array(weights.kind),
        "tasks": np.array(weights.tasks, np.bool_),
        **weights.arrays,
    }
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **contents)


def _open(data: bytes) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, OverflowError):
        raise InputError("is not an agent's weights file (.npz)") from None


def is_sb3_zip(path: StrPath) -> bool:
    with naming(path):
        return "policy.pth" in _open(read_bytes(path, 8 * MAX_BYTES)).namelist()


def _read_arrays(archive: zipfile.ZipFile) -> dict[str, Array]:
    members = archive.infolist()
    if len(members) > 1000 or sum(member.file_size for member in members) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // 2**20} MiB (unzipped)")
    arrays = {}
    for member in members:
        try:
            with archive.open(member) as file, warnings.catch_warnings(action="ignore"):
                data = io.BytesIO(file.read(member.file_size))
                array = np.lib.format.read_array(data, allow_pickle=False)
        except Exception:  # damaged bytes surface as a dozen kinds of error from zipfile and numpy
            raise InputError(f"{show(member.filename)} is damaged, or no plain array") from None
        arrays[member.filename.removesuffix(".npy")] = array
    return arrays


def _perceptron_shapes(arrays: Mapping[str, Array]) -> dict[str, tuple[int, ...]]:
    """The shapes that make the layers found fit together."""
    shapes: dict[str, tuple[int, ...]] = {}
    width = None
    for n in range(max(len(arrays) // 2, 1)):
        found = np.shape(arrays.get(f"weight_{n}", ()))
        inputs, outputs = found if len(found) == 2 and all(found) else (1, 1)
        shapes |= {f"weight_{n}": (width or inputs, outputs), f"bias_{n}": (outputs,)}
        width = outputs
    return shapes


def _label(arrays: dict[str, Array], name: str) -> str | None:
    array = arrays.pop(name, None)
    return str(array) if array is not None and array.dtype.kind == "U" and not array.ndim else None


def _tasks(arrays: dict[str, Array], width: int) -> tuple[Task, ...]:
    rows = arrays.pop("tasks", np.empty(0))
    if rows.dtype != np.bool_ or rows.shape[1:] != (width,) or not 0 < len(rows) <= 2**width:
        raise InputError(f"tasks: must be 1 to {2**width} rows of {width} truth values")
    return tuple(Task(*row) for row in rows.tolist())


def load_weights(path: StrPath) -> AgentWeights:
    with naming(path):
        arrays = _read_arrays(_open(read_bytes(path, MAX_BYTES)))
        form = check_format({"format": _label(arrays, "format")}, *reversed(_TASK_COLUMNS))
        if (kind := _label(arrays, "kind")) not in KINDS:
            raise InputError(unknown("kind", kind, KINDS))
        tasks = _tasks(arrays, _TASK_COLUMNS[form]) if _TASK_COLUMNS[form] else (Task(),)
        own = finds_own_unit(arrays)
        layers = shapes_of(reads_optional_keys(arrays), () if own else added_keys(arrays), own)
        layers |= {} if own else {"unit_w": ()}
        shapes = layers if kind == "scoring" else _perceptron_shapes(arrays)
        for name in sorted(arrays.keys() ^ shapes.keys()):
            raise InputError(f"{show(name)}: is {'missing' if name in shapes else 'unknown'}")
        for name, array in arrays.items():
            if array.shape != shapes[name] or array.dtype.kind != "f":
                raise InputError(f"{name}: must be floats of shape {shapes[name]}")
            low, high = (1e-30, 1e30) if name == "unit_w" else (-_MAX_WEIGHT, _MAX_WEIGHT)
            if not low <= float(array.min()) <= float(array.max()) <= high:
                raise InputError(f"{name}: must hold numbers from {low:g} to {high:g}")
        return AgentWeights(str(kind), {k: v.astype(np.float32) for k, v in arrays.items()}, tasks)
