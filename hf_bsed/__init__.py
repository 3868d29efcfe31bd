"""Boundary-aware sound event detection for transformers.

Importing the package registers `pipeline("sound-event-detection")` and the Auto classes. The names in `__init__.pyi`,
with those of `hf_bsed.nn`, are the public interface; every other module is private. Each is imported when it is first
used, as torch and transformers take seconds to load.
"""

import lazy_loader

from . import _registration

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_registration.register_when_imported()
