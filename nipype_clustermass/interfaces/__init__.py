"""Thin Nipype interfaces: each turns its inputs into settings, calls the core and saves."""

from .. import _INTERFACE_MODULES
from .._moved import keep_importable

# Release 0.1.0 had the public interfaces' modules in this folder itself.
keep_importable(
    {
        f"{__name__}.{module.rpartition('.')[2]}": f"{__name__}.{module}"
        for module in _INTERFACE_MODULES.values()
    }
)
