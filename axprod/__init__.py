"""Production functions without a functional form: rising in inputs, with convex isoquants and S-shaped rays."""

import lazy_loader

from ._migrations import register_old_modules

__version__ = "0.4.0"

# The public names are those in __init__.pyi. Each loads on first use, so that `axprod --help` need not wait for pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
register_old_modules()
