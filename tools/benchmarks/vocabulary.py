"""What users add to a model: names, a language model of their domain, and a list of sentences."""

import time
from collections.abc import Sequence
from itertools import cycle, groupby

import numpy as np

from tools.benchmarks.harness import (
    HYBRIDS,
    ROOT,
    Bench,
    main,
    normalised_errors,
    report,
    report_errors,
    scorer,
    wfst_hybrid,
)
from tools.benchmarks.synthetic_speech import VOICES, spoken
from wfst_hybrid import Decoder, Recognizer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.evaluation import count_errors
from wfst_hybrid.grammar import grammar_from_phrases
from wfst_hybrid.recognizer.scoring import chunks_of
from wfst_hybrid.recognizer.segmenter import Segmenter
from wfst_hybrid.text.languages import plain_words

DEFAULT = "multilingual-large"
PARAKEETS = (DEFAULT, "english-large")
DEV_NAMES = """
Prometheus Elasticsearch Datadog Jupyter Airtable Webpack Logstash Memcached Netlify Supabase Kirkintilloch Pitlochry
Bakewell Mablethorpe Wetherby Penmaenmawr Tewkesbury Cockermouth Rotorua Paraparaumu Wodonga Kalgoorlie Nanaimo
Wetaskiwin Chibougamau Amlodipine Atorvastatin Citalopram Furosemide Diazepam Prednisolone Bisoprolol Cetirizine
Olamide Chukwuma Nakagawa Johannsen Wisniewska Kovalenko Ronaldinho Mandlenkosi Gavaskar Venkatesh Abubakar
Papadakis Haraldsen Ferrandino Castellanos Ishikura Dragomir
Jira Okta Redis Kafka Splunk Vercel Heroku Nagios Qualtrics Twilio Alnwick Bicester Frome Hexham Ludlow Oswestry Padstow
Uttoxeter Keswick Skegness Timaru Orillia Kelowna Moncton Echuca Ballina Taupo Whyalla Napanee Gatineau Apixaban Digoxin
Fluoxetine Ibuprofen Lorazepam Statin Ventolin Zopiclone Codeine Quetiapine Nkosi Oyelaran Dlamini Kimura Sandberg
Wojcik Petrenko Joaquim Kumble Nandakumar
"""
TEST_NAMES = """
Kubernetes Grafana Terraform Ansible Postgres Zendesk Figma Databricks Snowpark Mattermost Fossdyke Tintagel Ulverston
Mevagissey Clitheroe Ambleside Todmorden Bridlington Glossop Ilfracombe Matamata Wanaka Mildura Dubbo Esperance
Kamloops Antigonish Temagami Petawawa Okotoks Metformin Lisinopril Omeprazole Sertraline Gabapentin Losartan Tramadol
Warfarin Naproxen Ramipril Okonkwo Adeyemi Balogun Takahara Lindqvist Bartoszek Vasilenko Fernandinho Mbeki Tendulkar
"""
CARRIERS = [
    "we talked about {} for an hour",
    "please send me the notes on {}",
    "{} is on the list for next week",
    "I have never heard of {} before",
    "can you tell me more about {} today",
]


def names(bench: Bench) -> None:
    """Rare names in sentences that Piper speaks, without and with --add-words."""
    listed, voices = (DEV_NAMES.split(), VOICES[1:3]) if bench.split == "dev" else (TEST_NAMES.split(), VOICES[:1])
    sentences = {name: carrier.format(name) for name, carrier in zip(listed, cycle(CARRIERS))}
    clips = [(name, spoken(sentences[name], voice, bench.work)) for name in bench.subset(listed) for voice in voices]
    for model in bench.models(*PARAKEETS, *HYBRIDS):
        errors_before = None
        for added in (), listed:
            decoder = Decoder(model=model, add_words=added, posteriors=False)
            right = errors = 0
            for name, samples in clips:
                text = decoder.decode(bench.scores(model, samples)).text
                found = name in text if added else name.lower() in plain_words(text)
                right += found
                errors += count_errors(plain_words(sentences[name]), plain_words(text)).errors - (not found)
            target = 90 if added and model == DEFAULT else None
            report(f"{model}, {len(added)} words added: names right", 100 * right / len(clips), "%", at_least=target)
            report("  other errors", errors, at_most=errors_before)
            errors_before = errors


def segment_scores(bench: Bench, model: str, utterance: Utterance) -> list[np.ndarray]:
    chunks = chunks_of(utterance, None, scorer(model).sample_rate)
    return [bench.scores(model, segment.samples) for segment in Segmenter(scorer(model)).segments(chunks)]


def best_tokens(scores: np.ndarray, units: Sequence[str]) -> str:
    tokens = (units[column] for column, _ in groupby(scores.argmax(axis=1)))
    return "".join(token for token in tokens if not token.startswith("<")).replace("▁", " ")


def searched_errors(bench: Bench, model: str, corpus: str, decoders: dict[str, Decoder]) -> None:
    """Each decoder must do no worse than the model's own best tokens."""
    utterances = bench.utterances(corpus)
    texts: dict[str, list[str]] = {name: [] for name in ("", *decoders)}
    for utterance in utterances:
        segments = segment_scores(bench, model, utterance)
        texts[""].append(" ".join(best_tokens(scores, scorer(model).units) for scores in segments))
        for name, decoder in decoders.items():
            texts[name].append(" ".join(decoder.decode(scores).text for scores in segments))
    title = f"{model}, {corpus.format(split=bench.split)}: best tokens"
    own = report_errors(title, normalised_errors(utterances, texts.pop("")))
    for name, heard in texts.items():
        report_errors(f"  {name}", normalised_errors(utterances, heard), at_most=own.wer)


def everyday(bench: Bench) -> None:
    """Default dictation against the model's own best tokens."""
    sets = ["crowd-dev"] if bench.split == "dev" else ["crowd-test", "accented-test", "children-test"]
    for model in bench.models(*PARAKEETS):
        for name in sets:
            searched_errors(bench, model, f"everyday/{name}", {"dictation": Decoder(model=model, posteriors=False)})


def domain_text(bench: Bench) -> None:
    """Conversations: dictation, with fifty names that nobody says, and with a model of other consultations."""
    mixed = bench.work / "domain.lm"
    if not mixed.exists():
        wfst_hybrid(
            "lm",
            "train",
            bench.data / "conversation/domain-text.txt.xz",
            "--mix",
            "dictation",
            "--compile",
            "-o",
            mixed,
        )
    jobs = {
        "dictation": {},
        "with added names": {"add_words": TEST_NAMES.split()},
        "with the domain's text": {"lm": mixed},
    }
    for model in bench.models(*PARAKEETS):
        decoders = {name: Decoder(model=model, posteriors=False, **options) for name, options in jobs.items()}
        searched_errors(bench, model, "conversation/{split}", decoders)


def sentence_lists(bench: Bench) -> None:
    """Home commands in three languages, each against the list of its sentences."""
    for language in "de", "fr", "es":
        utterances = bench.utterances(f"home/{language}")
        sentences = [" ".join(each.words or ()) for each in utterances]
        recognizer = Recognizer(grammar_from_phrases(sentences), language=language)
        results = [recognizer.transcribe(each) for each in utterances]
        right = sum(
            plain_words(result.text) == plain_words(said) for result, said in zip(results, sentences, strict=True)
        )
        report(f"{language}: right, of {len(sentences)}", 100 * right / len(sentences), "%", at_least=95)
        report("  rejected", sum(result.rejected for result in results))


def new_word(bench: Bench) -> None:
    """A word that was never added before, with english-small, from start to exit. --baseline gives the ratio."""
    words = bench.work / "new-word.txt"
    command = ("transcribe", ROOT / "tests/clips/sentence.flac", "--model", "english-small")
    seconds = []
    for checkout in filter(None, (bench.baseline, ROOT)):
        wfst_hybrid(*command, checkout=checkout)
        words.write_text(f"Grafana\nZ{time.time_ns()}\tZ IY\n")
        seconds.append(wfst_hybrid(*command, "--add-words", words, checkout=checkout).cpu_seconds)
        report(f"{checkout}: processor time", seconds[-1], "s")
    if bench.baseline:
        report("  over the baseline's", seconds[1] / seconds[0], "times", at_most=0.2)


if __name__ == "__main__":
    main(__doc__, [names, everyday, domain_text, sentence_lists, new_word])
