import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.commands import Commands, Option
from wfst_hybrid.cli.options import AllowCommands, Corpus, Jobs, RecognizerOptions, with_options

logger = logging.getLogger(__name__)
app = Commands()


@app.add()
@with_options
def tune(
    corpus: Corpus,
    options: RecognizerOptions,
    output: Annotated[Path | None, Option("--output", "-o", help="Write a tuned copy of the model here.")] = None,
    jobs: Jobs = 1,
    allow_commands: AllowCommands = False,
) -> None:
    """Fit the acoustic scale and word penalty on a dev corpus, then the confidences, and store them in the model."""
    from wfst_hybrid.acoustic import Model, save_model
    from wfst_hybrid.corpus import read_corpus
    from wfst_hybrid.training import tuning
    from wfst_hybrid.training.calibrating import calibrated

    if options.grammar is None and options.lm is None and options.graph is None:
        raise InputError("give one of --graph, --lm and --grammar")
    if options.boost or options.boost_file:
        raise InputError("a model's settings are tuned without boosts: leave out --boost and --boost-file")
    utterances = read_corpus(corpus, allow_commands)
    recognizer = options.recognizer()
    model = recognizer.scorer
    target = output or options.model
    tuned = tuning.tune([(recognizer.decoder, utterances)], jobs)
    settings = {"acoustic_scale": tuned.acoustic_scale, "word_penalty": tuned.word_penalty}
    print(json.dumps({**settings, "wer": round(tuned.errors.wer, 2), "oracle_wer": round(tuned.oracle_wer or 0, 2)}))
    if not isinstance(model, Model):
        logger.info("this scorer stores no settings: pass --acoustic-scale and --word-penalty")
    elif target is None or not (output or Path(target).is_dir()):
        logger.info("a built-in model is left as it is: -o writes a tuned copy")
    else:
        model = replace(model, acoustic_scale=tuned.acoustic_scale, word_penalty=tuned.word_penalty)
        engine = recognizer.decoder.engine.reweighted(tuned.acoustic_scale, tuned.word_penalty)
        save_model(calibrated(model, utterances, jobs=jobs, dictation=None if engine.graph.grammar else engine), target)
