"""JAX's persistent compilation cache, in a folder that only the user can write to."""

import os
import stat
import sys
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs on disk, so that later processes skip compiling; return the folder.

    By default it is `tsjax` in the user's cache folder. Whoever can write to a cache can run code
    in its readers, so a folder that others own or can write to, or swap, is refused. This sets
    JAX's own options, and so applies to all JAX code in the process.
    """
    path = (_default_folder() if folder is None else Path(folder)).expanduser().resolve()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform != "win32":
        _check_private(path)
    jax.config.update("jax_enable_compilation_cache", True)
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    compilation_cache.reset_cache()  # JAX reads the options once, at its first compilation
    return path


def _default_folder() -> Path:
    if sys.platform == "darwin":
        return Path("~/Library/Caches/tsjax")
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    return Path(base if os.path.isabs(base) else "~/.cache") / "tsjax"


def _check_private(path: Path) -> None:
    for part in (path, *path.parents):
        found = part.stat()
        if part == path:
            unsafe = found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        else:  # in a sticky folder, such as /tmp, others cannot rename what is ours
            unsafe = found.st_mode & stat.S_IWOTH and not found.st_mode & stat.S_ISVTX
        if unsafe:
            raise ValueError(
                f"{part} can be changed by other users, who could then run code as you. "
                "Choose a folder of your own, or make this one private (chmod 700)."
            )
