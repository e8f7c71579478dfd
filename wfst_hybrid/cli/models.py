import importlib
import logging
from typing import TYPE_CHECKING, Annotated

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.commands import Argument, Commands

if TYPE_CHECKING:
    from wfst_hybrid.acoustic.named import NamedModel

logger = logging.getLogger(__name__)
app = Commands(help="The models that `--model` knows by name.")

# All that have kernels, but for training's, which need torch.
KERNEL_MODULES = (
    "acoustic.hybrid.features",
    "acoustic.hybrid.int8",
    "acoustic.parakeet.kernels",
    "audio.shorten",
    "evaluation.kernel",
    "lexicon.graphones",
    "search.forward_backward",  # and the beam search, which it imports
    "search.lattice.building",
)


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
    """Fetch and prepare all that a model needs, so that it starts warm, offline and without writing anything.

    That is its weights, the kernels for this processor, and its graph for dictation. A damaged copy is mended.
    """
    from wfst_hybrid.acoustic.named import MODELS
    from wfst_hybrid.acoustic.parakeet.scorer import prepare
    from wfst_hybrid.recognizer.recognizer import Recognizer

    if (model := MODELS.get(name.lower())) is None:
        raise InputError(f"unknown model {name!r}; choose from {', '.join(MODELS)}")
    _compile_kernels()
    if not model.is_hybrid:
        print(prepare(model, verify=True).folder)
    elif model.published:
        print(model.download())
    else:
        logger.info("%s is built in, and needs no download", name)
    Recognizer(model=model.name)  # which caches its graph


def _compile_kernels() -> None:
    from wfst_hybrid._base import jit, kernel_cache

    for module in KERNEL_MODULES:
        importlib.import_module(f"wfst_hybrid.{module}")
    if not kernel_cache.prepare(jit.KERNELS):
        raise InputError("cannot store the kernels here", kernel_cache.kernel_folder())
