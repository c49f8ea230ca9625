"""Differentiable swaption pricing, calibration and risk in pure JAX.

The public interface is the names in `__all__`, which `__init__.pyi` lists and which are imported on
first use. Submodules are private and may change.
"""

import lazy_loader

from jaxswap.core.precision import default_to_full_precision

__version__ = "0.1.0"

default_to_full_precision()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
