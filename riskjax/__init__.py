"""Heavy-tailed laws, exact tail risk and certified portfolios, on JAX.

The public names are those of this module, listed in `__init__.pyi`. Each loads when first used.
"""

import os as _os
import sys as _sys

import lazy_loader as _lazy_loader

# JAX reads this variable as it loads, so 64-bit mode is on without the cost of loading it here.
if "jax" in _sys.modules:
    _sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    _os.environ["JAX_ENABLE_X64"] = "1"

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
