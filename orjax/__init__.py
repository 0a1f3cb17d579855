"""Fast, checked simulation of olfactory receptor choice (Tian, Zhang, Sannerud and Xing, PNAS 2016).

The public names are listed in `__init__.pyi`. Each is imported when first used, so `import orjax` is instant and
starts no JAX back end.
"""

import lazy_loader

from orjax._forks import watch_forks as _watch_forks

_watch_forks()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
