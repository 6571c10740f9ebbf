"""Bilevel remapping of virtual networks in a hybrid optical/electrical datacenter.

The names in `__init__.pyi` are the public interface; every submodule is internal.
They are imported on first use, so that reading a file or asking for help does not load Pyomo.
"""

import lazy_loader
import wrapt

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Pyomo has no entry point for solvers, and may be imported before this package or after it.
wrapt.register_post_import_hook(f"{__name__}.driver.pyomo_solver:register", "pyomo.environ")
