"""Training from nothing, by the commands of the guides: AN4, a new language from an hour, and memory."""

import json

from tools.benchmarks.harness import Bench, Usage, main, report, report_errors, wfst_hybrid, word_errors

MEMORY_RECIPE = """
streams = ["logmel+mfcc+msg+plp+rasta"]
network = {{context = 3, hidden = [32], splices = [1], stride = 3}}
data = {{hours = {hours}}}
stages = [
    {{method = "segment"}},
    {{method = "frames", units = "mono", updates = 200}},
    {{method = "align"}},
    {{method = "mmi", epochs = 1}},
]
"""


def report_time(used: Usage, minutes: float) -> None:
    report(f"training ({used.cpu_seconds / 60:.1f} min of processor time)", used.seconds / 60, "min", at_most=minutes)


def an4(bench: Bench) -> None:
    """The default recipe, untuned."""
    model = bench.work / "an4"
    report_time(wfst_hybrid("train", f"{bench.data}/an4:train", "-o", model), 15)
    heard = wfst_hybrid("transcribe", f"{bench.data}/an4:test", "--model", model, "--lm", bench.data / "an4/etc/an4.lm")
    report_errors("AN4", word_errors(bench.utterances("an4:test"), heard.texts()), at_most=10)


def persian(bench: Bench) -> None:
    """A model of letters over the pretrained encoder."""
    corpus = bench.data / "persian"
    model = bench.work / "persian"
    words = bench.work / "persian.arpa"
    heard = bench.work / "persian.txt"
    options = ["--recipe", "pretrained", "--letters", "--language", "fa", "--dev", corpus / "dev"]
    report_time(wfst_hybrid("train", corpus / "train", *options, "-o", model), 25)
    wfst_hybrid("lm", "train", corpus / "lm-text.txt", "-o", words)
    wfst_hybrid("transcribe", corpus / bench.split, "--model", model, "--lm", words, "-o", heard)
    for what, flags, target in (("character", ["--characters"], 30), ("word", [], None)):
        scored = wfst_hybrid("score", corpus / bench.split, heard, *flags, "--json")
        report(f"{what} errors", json.loads(scored.output)["wer"], "%", at_most=target)


def memory(bench: Bench) -> None:
    """With ten times the speech. The features of four hours take 460 MB."""
    peaks = []
    for hours in (0.4, 4):
        recipe = bench.work / f"{round(60 * hours)}-minutes.toml"
        recipe.write_text(MEMORY_RECIPE.format(hours=hours))
        used = wfst_hybrid("train", bench.data / "read-speech/train", "--recipe", recipe, "-o", recipe.with_suffix(""))
        report(f"peak memory with {hours} h", used.megabytes, "MB")
        peaks.append(used.megabytes)
    report("  ratio", peaks[1] / peaks[0], "times", at_most=1.5)


def inventory(bench: Bench) -> None:
    """Counting the diphones of the training set."""
    used = wfst_hybrid("diphones", "inventory", bench.data / "read-speech/train", "--coverage", 0.8, "--json")
    report("start to exit", used.seconds, "s", at_most=5)


if __name__ == "__main__":
    main(__doc__, [an4, persian, memory, inventory])
