"""Offline tools for building antennas: near fields, diagnosis and thinning."""

from gr_espar.lazy import lazy_attributes

_MODULES = {
    "Diagnoser": "diagnosis",
    "array_pattern": "array_factor",
    "lattice_aperture": "aperture",
    "sphere_directions": "nearfield",
    "taylor_density": "density",
    "thin": "thinning",
    "transform_near_field": "nearfield",
}
__all__ = list(_MODULES)
__getattr__ = lazy_attributes(__name__, _MODULES)
