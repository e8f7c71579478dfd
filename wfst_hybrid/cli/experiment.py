import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import available_cores
from wfst_hybrid.cli.commands import Argument, Commands, Option
from wfst_hybrid.cli.options import AllowCommands, CorpusLexicon, Device, Scheduler, SettingJobs, Work

logger = logging.getLogger(__name__)
app = Commands()


@app.add()
def experiment(
    name: Annotated[str, Argument(help="bourlard-morgan, balanced, global-ml, global-discriminative or mmi.")],
    corpora: Annotated[
        list[str], Argument(metavar="CORPUS...", help="Corpora to train on; FOLDER:PART picks a part of one.")
    ],
    test: Annotated[str, Option(help="The corpus to report on.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder for the report.")],
    dev: Annotated[
        str | None, Option(help="The corpus to tune on.", show_default="a tenth of the last corpus's speakers")
    ] = None,
    lm: Annotated[Path | None, Option(help="An ARPA n-gram model. Phone recognition needs none.")] = None,
    grammar: Annotated[str | None, Option(help="A grammar, in place of --lm.")] = None,
    lexicon: CorpusLexicon = None,
    noise: Annotated[Path | None, Option(help="A recording for global-ml.", show_default="white noise")] = None,
    hours: Annotated[float | None, Option(help="Train on a fixed subset of this size.")] = None,
    hidden: Annotated[int | None, Option(min=1, help="Units in each hidden layer.", show_default="the paper's")] = None,
    beam: Annotated[float, Option(help="Keep paths within this cost of the best.")] = 14.0,
    tuning_utterances: Annotated[
        int | None, Option(min=1, help="Tune on this many dev utterances.", show_default="all")
    ] = None,
    seed: Annotated[int, Option(min=0, help="The first seed of the networks' training.")] = 0,
    seeds: Annotated[int, Option(help="Train each system from this many seeds.")] = 1,
    headline: Annotated[bool, Option("--headline", help="Run only the paper's main comparison.")] = False,
    work: Work = None,
    scheduler: Scheduler = None,
    device: Device = "cpu",
    jobs: SettingJobs = None,
    allow_commands: AllowCommands = False,
) -> None:
    """Rerun a paper's comparison on a corpus, and write a report. The same command resumes."""
    from wfst_hybrid.corpus import Utterance, corpus_lexicon, read_corpus
    from wfst_hybrid.experiments.design import TuningPlan, hold_out_dev, transcribed
    from wfst_hybrid.experiments.papers import EXPERIMENTS, Study
    from wfst_hybrid.experiments.plots import require_matplotlib
    from wfst_hybrid.experiments.report import write_report
    from wfst_hybrid.experiments.runner import overlaps
    from wfst_hybrid.grammar import find_grammar
    from wfst_hybrid.lexicon import read_lexicon
    from wfst_hybrid.training import Sources
    from wfst_hybrid.training.data import joined
    from wfst_hybrid.training.pipeline import check_device
    from wfst_hybrid.training.workspace import Workspace

    def read(source: str, part: str) -> list[Utterance]:
        return read_corpus(Path(source).absolute(), allow_commands, default_part=part)

    if name not in EXPERIMENTS:
        raise InputError(f"no experiment is named {name!r}; choose from {', '.join(EXPERIMENTS)}")
    if output.is_file():
        raise InputError("is a file, and the report needs a folder", output)
    require_matplotlib()
    if scheduler is None:
        check_device(device)
    parts = [read(corpus, "train") for corpus in corpora]
    lexicon = lexicon or corpus_lexicon(corpora[0])
    if dev is None:
        parts[-1], tuning = hold_out_dev(parts[-1])
    else:
        tuning = transcribed(Path(dev).name, read(dev, "dev"))
    study = Study(
        sources=Sources(joined(parts), read_lexicon(lexicon) if lexicon else None),
        dev=tuning,
        test=transcribed(Path(test).name, read(test, "test")),
        workspace=Workspace((work or output / "work").absolute()),
        lm=lm and lm.absolute(),
        grammar=Path(find_grammar(grammar)).absolute() if grammar else None,
        search=TuningPlan(beam, tuning_utterances=tuning_utterances),
        noise=noise and noise.absolute(),
        hours=hours,
        hidden=hidden,
        seed=seed,
        seeds=seeds,
        headline=headline,
        jobs=jobs or (available_cores() if scheduler is None else 1),
        device=device,
        scheduler=scheduler,
    )
    report = EXPERIMENTS[name](study)
    report = replace(report, findings=[*overlaps(study.sources, (study.dev, study.test)), *report.findings])
    page = write_report(report, output)
    print(report.to_text(), end="")
    logger.info("the report is %s", page)
    if report.failed:
        logger.error("failed: %s; the same command tries again", "; ".join(report.failed))
        raise SystemExit(1)
