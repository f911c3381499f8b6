"""Radio direction finding and adaptive beams with ESPAR antennas and coherent arrays.

The names in `__all__`, here and in `gr_espar.blocks`, are the public interface.
"""

from gr_espar.lazy import lazy_attributes

_MODULES = {
    "Adapter": "adaptation.adapter",
    "Antenna": "antenna.model",
    "EsparError": "errors",
    "EsparWarning": "errors",
    "Manifold": "antenna.manifold",
    "Schedule": "switching.schedule",
    "load_antenna": "files.antenna",
    "load_schedule": "files.schedule",
}
__all__ = list(_MODULES)
__getattr__ = lazy_attributes(__name__, _MODULES)
