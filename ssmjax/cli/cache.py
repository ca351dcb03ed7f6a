"""The compilation cache, which every command that estimates or smooths turns on."""

import os

from ssmjax.runtime.cache import use_compilation_cache as use_compilation_cache

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # commands import JAX before they call it
