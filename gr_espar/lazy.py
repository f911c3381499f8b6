"""Package attributes that are imported on first use, which keeps `espar --help` quick."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_attributes(
    package: str, modules: dict[str, str], subpackages: tuple[str, ...] = ()
) -> Callable[[str], Any]:
    """A module `__getattr__` that finds each name in the submodule that `modules` gives for it."""

    def find(name: str) -> Any:
        if name in subpackages:
            return import_module(f"{package}.{name}")
        if name not in modules:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return find
