"""Global optimisation by tabu search in JAX: hundreds of seeded runs in one call."""

import lazy_loader

import jtabu.base.forks as _forks  # noqa: F401  (it must be watching before any fork)
import jtabu.legacy as _legacy  # noqa: F401  (and this before any old pickle is read)

__version__ = "0.1.0"

# The public names are listed in __init__.pyi, and load on first use: asking for help does not load JAX.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)

# So that `from jtabu import *` needs neither scikit-learn nor Matplotlib.
__all__ = [name for name in _names if name not in ("GlobalTreeClassifier", "plots")]
