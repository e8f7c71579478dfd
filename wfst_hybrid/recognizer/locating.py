"""Names that still lead to their files in a process that runs in another folder."""

import os
from pathlib import Path
from typing import Any


def located(source: Any) -> Any:
    """A file's name made absolute, also after a prefix such as `onnx:`. Anything that names no file stays as it is."""
    if not isinstance(source, str | os.PathLike):
        return source
    name = str(os.fspath(source))
    if os.path.exists(name):  # noqa: PTH110 - it raises nothing for a name that is too long
        return str(Path(name).absolute())
    kind, colon, rest = name.partition(":")
    return f"{kind}:{located(rest)}" if colon else name
