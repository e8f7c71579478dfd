"""Where the package's own files and the user's cache are."""

import os
from pathlib import Path
from typing import TypeVar

Source = TypeVar("Source")

VERSION = "0.1.0"
DATA = Path(__file__).parents[1] / "data"
DICTATION_LM = DATA / "dictation.lm"
DICTATION_GUESSES = DATA / "dictation-guesses.dict.xz"  # guessed pronunciations of its words that CMUdict lacks


def named_lm(source: Source) -> Source | Path:
    """The built-in language model for the name `dictation`, unless a file has that name. Anything else as it is."""
    is_name = isinstance(source, str | os.PathLike) and str(source) == "dictation"
    return DICTATION_LM if is_name and not Path("dictation").is_file() else source


def shipped(folder: str) -> Path:
    """The ready-made `grammars` or `lexicons`: inside the package in a wheel, beside it in a checkout."""
    return DATA / folder if (DATA / folder).is_dir() else DATA.parents[1] / folder


def cache_folder() -> Path:
    """The folder for things that can be made again. It may not exist yet, or be read-only."""
    if chosen := os.environ.get("WFST_HYBRID_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("wfst-hybrid")
