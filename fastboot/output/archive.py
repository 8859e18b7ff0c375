"""The file format of saved results and checkpoints: a ZIP of manifest.json and .npy arrays.

docs/files.md describes it. Nothing is pickled. Every released version must keep opening.
"""

import contextlib
import json
import math
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from fastboot._errors import FileFormatError
from fastboot._types import Array, FilePath
from fastboot._version import __version__

FORMAT_VERSION = 3
_MANIFEST = "manifest.json"
# zipfile, json and NumPy raise these errors on damaged bytes.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    OverflowError,
    RuntimeError,
    OSError,
)


def write_atomically(path: FilePath, fill: Callable[[IO[bytes]], object]) -> None:
    """Replace the file at `path` with what `fill` writes to a stream, or leave it as it was if that fails."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "Not a regular file")
        with open(temporary, "xb") as stream:
            fill(stream)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _packed(value: Any, arrays: list[Array]) -> Any:
    """Return a value as strict JSON can hold it. Each array is added to `arrays`, and replaced by its file's name."""
    if isinstance(value, dict):
        return {key: _packed(item, arrays) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_packed(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"$array": f"{len(arrays) - 1}.npy"}
    value = value.item() if isinstance(value, np.generic) else value
    return {"$float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _array(archive: zipfile.ZipFile, member: str) -> Array:
    """Read one array of numbers from the archive, in this machine's byte order."""
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
        # The size is checked first, since NumPy would allocate whatever the header claims.
        n_bytes = archive.getinfo(member).file_size - stream.tell()
        if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != n_bytes:
            raise ValueError(f"{member} is not the array of numbers that its header describes")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)


def _unpacked(value: Any, archive: zipfile.ZipFile) -> Any:
    """Undo `_packed`. Every list becomes a tuple."""
    if isinstance(value, list):
        return tuple(_unpacked(item, archive) for item in value)
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return _array(archive, value["$array"])
    if "$float" in value:
        return float(value["$float"])
    return {key: _unpacked(item, archive) for key, item in value.items()}


def write(path: FilePath, kind: str, content: dict[str, Any]) -> None:
    """Save plain content and arrays as a file of this `kind`, which is "result" or "checkpoint"."""
    arrays: list[Array] = []
    manifest = {"format": "fastboot", "version": FORMAT_VERSION, "library": __version__, "kind": kind}
    text = json.dumps({**manifest, "content": _packed(content, arrays)}, allow_nan=False)

    def fill(stream: IO[bytes]) -> None:
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    write_atomically(path, fill)


def _check_manifest(manifest: dict[str, Any], name: str, kind: str) -> None:
    """Raise FileFormatError unless the file is fastboot's, is of this kind, and has a version that can be read."""
    if manifest["format"] != "fastboot":
        raise FileFormatError(f"{name} is not a fastboot file")
    if manifest["version"] > FORMAT_VERSION:
        raise FileFormatError(
            f"{name} has format version {manifest['version']}, from a newer fastboot "
            f"({manifest.get('library')}); this one reads up to version {FORMAT_VERSION}: upgrade fastboot"
        )
    if manifest["kind"] != kind:
        raise FileFormatError(f"{name} is a fastboot {manifest['kind']}, not a {kind}")


def read(path: FilePath, kind: str) -> dict[str, Any]:
    """Return the content of a file of this `kind`, or raise FileFormatError if it is damaged, foreign or too new."""
    name = os.fspath(path)
    with open(os.path.expanduser(path), "rb") as stream:
        if stream.read(2) != b"PK":
            raise FileFormatError(f"{name} is not a fastboot {kind}: it is empty or in another format")
        try:
            with zipfile.ZipFile(stream) as archive:
                if _MANIFEST not in archive.namelist():
                    raise FileFormatError(f"{name} is not a fastboot file: it has no {_MANIFEST}")
                if damaged := archive.testzip():
                    raise zipfile.BadZipFile(f"wrong checksum for {damaged}")
                manifest = json.loads(archive.read(_MANIFEST))
                _check_manifest(manifest, name, kind)
                return dict(_unpacked(manifest["content"], archive))
        except FileFormatError:
            raise
        except _DAMAGE as error:
            raise FileFormatError(f"{name} is truncated, damaged or not a fastboot file ({error})") from None
