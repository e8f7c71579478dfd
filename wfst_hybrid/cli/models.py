import logging
from typing import TYPE_CHECKING, Annotated

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.commands import Argument, Commands

if TYPE_CHECKING:
    from wfst_hybrid.acoustic.named import NamedModel

logger = logging.getLogger(__name__)
app = Commands(help="The models that `--model` knows by name.")


@app.add("list")
def list_models() -> None:
    """Show each model's size and licence, and whether it can be used offline."""
    from wfst_hybrid.acoustic.named import MODELS

    rows = [("name", "size", "licence", "state", "for")]
    for name, model in MODELS.items():
        rows.append((name, f"{model.megabytes()} MB", model.licence, _state(model), model.summary))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _state(model: "NamedModel") -> str:
    from wfst_hybrid.acoustic.parakeet.scorer import is_prepared

    if model.published is None:
        return "built in"
    return "downloaded" if (not model.is_hybrid and is_prepared(model)) or model.cached() else "not downloaded"


@app.add()
def download(name: Annotated[str, Argument(metavar="NAME", help="A name from `models list`.")]) -> None:
    """Fetch and prepare all that a model needs, for use offline. A damaged copy is mended."""
    from wfst_hybrid.acoustic.named import MODELS
    from wfst_hybrid.acoustic.parakeet.scorer import prepare

    if (model := MODELS.get(name.lower())) is None:
        raise InputError(f"unknown model {name!r}; choose from {', '.join(MODELS)}")
    if not model.is_hybrid:
        print(prepare(model, verify=True).folder)
    elif model.published:
        print(model.download())
    else:
        logger.info("%s is built in, and needs no download", name)
