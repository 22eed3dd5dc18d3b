"""The state of tsjax's own files, noted on import so that later edits cannot pass unseen."""

import functools
import hashlib
import os
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_NOT_SOURCE = {"__pycache__", "datasets"}


def _stamps() -> dict[str, tuple[int, int]]:
    found = {}
    for folder, inner, names in os.walk(_PACKAGE):
        inner[:] = set(inner) - _NOT_SOURCE
        for path in (os.path.join(folder, name) for name in names if not name.startswith(".")):
            try:
                state = os.stat(path)
            except OSError:
                continue
            found[path] = state.st_mtime_ns, state.st_size
    return found


_ON_IMPORT = _stamps()
XLA_FLAGS_ON_IMPORT = os.environ.get("XLA_FLAGS")


def source_digest() -> str | None:
    """A hash of the source, or None if the files may no longer be the code that is running."""
    try:
        digest = _digest()
    except OSError:
        return None
    return digest if _ON_IMPORT and _stamps() == _ON_IMPORT else None


@functools.cache
def _digest() -> str:
    digest, skipped = hashlib.sha256(), len(str(_PACKAGE))
    for path in sorted(_ON_IMPORT):
        with open(path, "rb") as file:
            content = file.read()
        digest.update(f"{path[skipped:]!a} {len(content)}\n".encode() + content)
    return digest.hexdigest()
