"""Keeping compiled programs between runs."""

import os
import tempfile

import platformdirs

LEAST_SECONDS = 0.1  # a program that compiles faster than this is not worth a file

# On every load from the cache, XLA logs pages that take its own tuning hints for missing CPU
# features. Faults that matter are exceptions. XLA reads this when JAX is imported.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")


def use_compilation_cache() -> None:
    """Turn on JAX's persistent cache, in the user's cache folder.

    `JAX_COMPILATION_CACHE_DIR` chooses another folder, and set empty turns the cache off. Where the
    folder cannot be written, commands run without a cache.
    """
    import jax

    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if folder is None:
        folder = str(platformdirs.user_cache_path("ssmjax", appauthor=False) / "compiled")
    usable = "://" in folder or (bool(folder) and _writable(folder))  # JAX also takes buckets
    jax.config.update("jax_compilation_cache_dir", folder if usable else None)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", LEAST_SECONDS)


def _writable(folder: str) -> bool:
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)  # what is read from it is run
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False
