"""The folder that keeps compiled programs between runs."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

LEAST_SECONDS = 0.1  # a program that compiles faster than this is not worth a file
LARGEST = 2**29  # bytes
PREFIX = "ssmjax"  # of our programs' names, and the folder of their traced forms


def use_compilation_cache(folder: str | os.PathLike | None = None) -> None:
    """Keep compiled programs between runs, so that only the first on a shape waits for them.

    Call it before the first fit. It turns on JAX's persistent cache, for the whole process. The
    default ``folder`` is ``JAX_COMPILATION_CACHE_DIR``, where an empty value turns the cache off,
    or else the user's cache folder. If it cannot be written, there is no cache.
    """
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    if folder is None:
        folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", _usual_folder())
    name = os.path.expanduser(folder)
    usable = "://" in name or (bool(name) and _writable(name))  # JAX also takes buckets
    if (chosen := name if usable else None) != jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", chosen)
        reset_cache()  # JAX reads the setting only once
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", LEAST_SECONDS)
    # On every load from the cache, XLA logs pages that take its own tuning hints for missing CPU
    # features. Faults that matter are exceptions. This quietens XLA alone, and not JAX's loggers.
    level = jax.config.values["jax_logging_level"]
    if usable and level == "NOTSET" and os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") == "1":
        jax.config.update("jax_logging_level", "CRITICAL")
        jax.config.update("jax_logging_level", level)


def trim(folder: Path) -> None:
    """Delete the programs that were used longest ago, down to ``LARGEST``.

    In a folder that the user chose, other programs than ours are neither counted nor touched.
    """
    pattern = "*-cache" if folder == _usual_folder() else f"jit_{PREFIX}_*-cache"
    files, total = [], 0
    for path in (*folder.glob(pattern), *folder.glob(f"{PREFIX}/*-*")):
        with suppress(OSError):  # another process may be trimming too
            status = path.stat()
            files.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(files, reverse=True):
        if (total := total + size) > LARGEST:
            with suppress(OSError):
                path.unlink()


def _usual_folder() -> Path:
    return platformdirs.user_cache_path("ssmjax", appauthor=False) / "compiled"


def _writable(folder: str) -> bool:
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)  # what is read from it is run
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False
