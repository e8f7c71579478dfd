"""Time the search against Kaldi's decoders, whose programs must be on PATH: same graph, scores and beams, one thread.

python tools/benchmark_search.py $DATA --work search

Whole processes are timed. The graph and the scores are kept in the work folder; empty it when the model changes.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from measuring import COMMAND, LANGUAGE_MODELS, Usage, report, run
from wfst_hybrid.recognizer.acoustics import Acoustics

from wfst_hybrid._base.files import read_lines, write_text
from wfst_hybrid.acoustic import write_scores
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import count_errors
from wfst_hybrid.graph.stored import load_graph

TOPOLOGY = """<Topology> <TopologyEntry> <ForPhones> {} </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 1 1.0 </State> <State> 1 </State> </TopologyEntry> </Topology>
"""
TARGETS = {"5k": 5, "20k": 7}  # times as fast as decode-faster


def prepare(arguments: argparse.Namespace, work: Path) -> tuple[str, dict[str, tuple[str, ...]]]:
    """Make what the work folder lacks. Return the name of the scores, and the transcripts."""
    model = ["--model", Path(arguments.model).resolve()] if arguments.model else []
    if not (work / "graph").exists():
        lm = arguments.data.resolve() / "read-speech" / LANGUAGE_MODELS[arguments.set.split("-")[1]]
        run([*COMMAND, "compile", "--lm", lm, *model, "-o", "graph"], work)
    if not (work / "flat.mdl").exists():
        run([*COMMAND, "export", "graph", "-o", "."], work)
        columns = range(1, len(load_graph(work / "graph").units) + 1)
        write_text(work / "topo", TOPOLOGY.format(" ".join(map(str, columns))))
        run(["gmm-init-mono", "topo", 1, "flat.mdl", "tree"], work)
    utterances = read_corpus(arguments.data / "read-speech" / arguments.set)
    if arguments.limit:
        utterances = utterances[:: max(1, len(utterances) // arguments.limit)][: arguments.limit]
    scores = work / f"{arguments.set}-{len(utterances)}.ark"
    if not scores.exists():
        acoustics = Acoustics.load(arguments.model)
        write_scores(str(scores), ((each.id, acoustics.scores(each)) for each in utterances))
    return scores.name, {each.id: each.words for each in utterances}


class Judge:
    """Counts errors, and has Kaldi find the oracle errors of both sides' lattices."""

    def __init__(self, work: Path, references: dict[str, tuple[str, ...]]) -> None:
        self.work = work
        self.references = references
        numbers = dict(line.split() for _, line in read_lines(work / "words.txt"))
        self.names = {number: word for word, number in numbers.items()}
        lines = [[key, *(numbers.get(word, str(len(numbers))) for word in references[key]), "\n"] for key in references]
        write_text(work / "references.int", "".join(map(" ".join, lines)))

    def wer(self, output: str, numbered: bool = False) -> float:
        heard = {key: words for key, *words in map(str.split, output.splitlines())}
        if numbered:
            heard = {key: [self.names[number] for number in words] for key, words in heard.items()}
        counts = [count_errors(words, heard.get(key, [])) for key, words in self.references.items()]
        return sum(counts[1:], counts[0]).wer

    def oracle_wer(self, lattices: str) -> float:
        command = ["lattice-oracle", f"ark:{lattices}", "ark:references.int", "ark,t:-"]
        return self.wer(run(command, self.work).output, numbered=True)


def report_speeds(theirs: Usage, ours: Usage, target: float) -> None:
    for name, usage in (("Kaldi", theirs), ("wfst-hybrid", ours)):
        report(f"  {name} ({usage.cpu_seconds:.2f} s CPU, {usage.megabytes:.0f} MB)", usage.seconds, "s")
    speedup = f"  times as fast ({theirs.cpu_seconds / ours.cpu_seconds:.2f} by CPU time)"
    report(speedup, theirs.seconds / ours.seconds, at_least=target)


def report_rates(what: str, theirs: float, ours: float) -> None:
    report(f"  {what}, Kaldi", theirs, "%")
    report(f"  {what}, wfst-hybrid", round(ours, 3), "%", at_most=round(theirs, 3))


def compare(arguments: argparse.Namespace, work: Path) -> None:
    scores, references = prepare(arguments, work)
    graph = load_graph(work / "graph")
    judge = Judge(work, references)
    print(f"{len(references)} utterances; {graph.hclg.states:,} states, {len(graph.hclg.arcs):,} arcs")
    options = [f"--beam={arguments.beam}", "--max-active=7000", f"--acoustic-scale={graph.acoustic_scale:g}"]
    decode = [*COMMAND, "decode", "graph", scores]
    inputs = ["HCLG.fst", f"ark:{scores}"]
    run([*decode, "--beam=6", "--lattices=ours.lat"], work)  # so that no kernel is compiled while the clock runs

    print("against decode-faster:", *options)
    theirs = run(["decode-faster", *options, *inputs, "ark,t:-"], work)
    ours = run([*decode, *options], work)
    report_speeds(theirs, ours, TARGETS[work.name])
    report_rates("word errors", judge.wer(theirs.output, numbered=True), judge.wer(ours.output))

    options += [f"--lattice-beam={arguments.lattice_beam}", "--min-active=200"]  # the default of Kaldi's program
    print("against latgen-faster-mapped, both determinised:", *options)
    latgen = ["latgen-faster-mapped", "--phone-determinize=false", "--allow-partial=true"]
    theirs = run([*latgen, *options, "flat.mdl", *inputs, "ark:kaldi.lat"], work)
    report_speeds(theirs, run([*decode, *options, "--lattices=ours.lat"], work), 2.5)
    report_rates("oracle errors", judge.oracle_wer("kaldi.lat"), judge.oracle_wer("ours.lat"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder with read-speech")
    parser.add_argument("--work", type=Path, help="keep the graph and the scores here")
    parser.add_argument(
        "--set", default="test-5k", choices=[f"{part}-{lm}" for lm in LANGUAGE_MODELS for part in ("dev", "test")]
    )
    parser.add_argument("--limit", type=int, help="use only this many utterances, spread over the set")
    parser.add_argument("--model", help="by default the built-in one")
    parser.add_argument("--beam", type=float, default=13.0)
    parser.add_argument("--lattice-beam", type=float, default=6.0)
    arguments = parser.parse_args()
    if not shutil.which("decode-faster"):
        sys.exit("Kaldi's programs are not on PATH")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as temporary:
        work = (arguments.work or Path(temporary)).resolve() / arguments.set.split("-")[1]
        work.mkdir(parents=True, exist_ok=True)
        compare(arguments, work)


if __name__ == "__main__":
    main()
