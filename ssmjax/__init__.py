"""Differentiable state-space models in JAX, for nowcasts and monthly GDP.

The public names are listed in ``__init__.pyi``. They load on first use, so that the command line
can answer ``--help`` and read files without importing JAX.
"""

import os
import sys

import lazy_loader

from ssmjax import source as _source  # noqa: F401 (it notes what is on disk now)
from ssmjax.runtime.garbage import collector_paused as _collector_paused
from ssmjax.version import __version__ as __version__

if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"  # JAX reads it when it is imported

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _collector_paused()(__getattr__)
