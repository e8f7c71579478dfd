import logging
from typing import Annotated

import typer

from wfst_hybrid._base.errors import InputError

logger = logging.getLogger(__name__)
app = typer.Typer(help="The models that `--model` knows by name.", no_args_is_help=True)


@app.command("list")
def list_models() -> None:
    """Show each model's size and licence, and whether it can be used offline."""
    from wfst_hybrid.acoustic.named import ALL_NAMED_MODELS

    rows = [("name", "size", "licence", "state", "for")]
    for name, model in ALL_NAMED_MODELS.items():
        rows.append((name, f"{model.megabytes()} MB", model.licence, model.state(), model.summary))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@app.command()
def download(name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `models list`.")]) -> None:
    """Fetch what a model needs, for use offline. A damaged copy is fetched again."""
    from wfst_hybrid.acoustic.named import ALL_NAMED_MODELS

    if (model := ALL_NAMED_MODELS.get(name.lower())) is None:
        raise InputError(f"unknown model {name!r}; choose from {', '.join(ALL_NAMED_MODELS)}")
    if model.download is None:
        logger.info("%s is built in, and needs no download", name)
    else:
        print(model.download.fetch())
