"""The container: a zip archive of one JSON header and NumPy arrays, written atomically."""

import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

FORMAT = "tsjax-fit"
VERSION = 2

_HEADER = "fit.json"
_ZIP = b"PK\x03\x04"
_LOOKALIKES = {
    b"\x80": "It looks like a pickle, which tsjax never reads.",
    b"\x1f\x8b": "It is compressed with gzip: unpack it first.",
    b"version https://git-lfs": "It is a Git LFS pointer: run `git lfs pull` to fetch the file.",
}


class UnreadableError(ValueError):
    """Why a file cannot be loaded, worded to follow its name."""


def damaged(cause: str) -> UnreadableError:
    """The error for a file that was once a saved fit."""
    return UnreadableError(
        f"is damaged: {cause}. Copy it again, in binary mode, or save the fit again."
    )


def too_new(cause: str) -> UnreadableError:
    """The error for a file that holds something this release does not know."""
    return UnreadableError(f"needs a newer tsjax: {cause}. Upgrade tsjax to load it.")


def write_archive(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Replace `path` by a complete archive, or leave it as it was."""
    header = {"format": FORMAT, "version": VERSION, **header, "arrays": list(arrays)}
    text = json.dumps(header, indent=1, allow_nan=False)
    # A bare ZipInfo has a fixed date, so one fit always gives the same bytes.
    with _replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            large = array.nbytes > 2**30
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=large) as member:
                np.save(member, array, allow_pickle=False)


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    target = path.resolve()  # write through a link, not over it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {path.parent}.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot save to {path}, which is not a file. Give a file's name.")
    draft = target.with_name(f".tsjax-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays, once every checksum has passed."""
    with path.open("rb") as file:
        _check_signature(file.read(32))
        try:
            with zipfile.ZipFile(file) as archive:
                header = _read_header(archive)
                return header, {name: _read_array(archive, name) for name in header["arrays"]}
        except (UnreadableError, MemoryError):
            raise
        except Exception as error:  # zipfile and its codecs raise a dozen unrelated types
            whole = zipfile.is_zipfile(file)
            cause = f"it cannot be unpacked ({error})" if whole else "it is truncated or altered"
            raise damaged(cause) from error


def _check_signature(start: bytes) -> None:
    if _ZIP.startswith(start):
        raise damaged("it is truncated" if start else "it is empty")
    if not start.startswith(_ZIP):
        hints = [hint for mark, hint in _LOOKALIKES.items() if start.startswith(mark)]
        raise _foreign(*hints)


def _foreign(hint: str = "Only a file written by tj.save can be loaded.") -> UnreadableError:
    return UnreadableError(f"is not a saved tsjax fit. {hint}")


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    if broken := archive.testzip():
        raise damaged(f"{broken} fails its checksum")
    if _HEADER not in archive.namelist():
        raise _foreign(f"It is a zip archive without {_HEADER}; if a fit is inside, unpack it.")
    header = json.loads(archive.read(_HEADER))
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _foreign()
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise damaged(f"its version is {version!r}")
    if version > VERSION:
        raise too_new(f"it has format version {version}, and this release reads up to {VERSION}")
    return header


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    if f"{name}.npy" not in archive.namelist():
        raise damaged(f"the array {name} is missing")
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)
