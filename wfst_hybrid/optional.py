"""Imports of libraries that an installation may lack."""

import importlib
from types import ModuleType

from wfst_hybrid.errors import MissingDependencyError

_PYNINI = "pip install pynini (x86-64 Linux) or conda install -c conda-forge pynini (elsewhere)"
_INSTALL_COMMANDS = {"pynini": _PYNINI, "pywrapfst": _PYNINI}


def require(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import `module`, or say that `purpose` needs it and how to install `package` (by default of the same name)."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        command = _INSTALL_COMMANDS.get(name, f"pip install {package or name}")
        raise MissingDependencyError(f"{purpose} needs {name}. Install it with: {command}") from error
