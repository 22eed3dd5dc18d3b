"""Optional dependencies, imported when they are first needed."""

import importlib
from typing import Any


def require(module: str, *, extra: str | None = None) -> Any:
    """Import `module`, or say what to install: the package's `extra`, or else the library."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        target = f'"tsjax[{extra}]"' if extra else library
        raise ImportError(f"This needs {library}. Install it: pip install {target}") from error
