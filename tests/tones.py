"""A language of pure tones, whose true times are known exactly, and a scorer for it."""

import numpy as np
import soundfile

from wfst_hybrid.acoustic import description

RATE, FRAME = 16000, 320
PHONE_SECONDS = 0.1
PHONES = ("p", "t", "k", "a", "i", "u")
WORDS = {"lamp": "p a t", "on": "k i", "off": "k u", "fan": "t i p u", "hello": "a k a p i", "other": "u t a i"}


class ToneScorer:
    units, sample_rate, frame_shift, lookahead = ("sil", *PHONES), RATE, FRAME / RATE, 0.0

    def __init__(self, folder):
        self.lexicon = folder / "tones.dict"
        self.lexicon.write_text("".join(f"{word} {phones}\n" for word, phones in WORDS.items()))

    def stream(self):
        return _ToneStream()


class _ToneStream:
    def __init__(self):
        self.waiting = np.zeros(0, np.float32)

    def feed(self, samples, final=False):
        samples = np.concatenate([self.waiting, samples])
        whole = len(samples) // FRAME * FRAME
        self.waiting = samples[whole:]
        spectra = np.abs(np.fft.rfft(samples[:whole].reshape(-1, FRAME))) / FRAME
        levels = np.column_stack([np.full(len(spectra), 0.02), spectra[:, 10 : 10 * len(PHONES) + 1 : 10]])
        return np.where(levels == levels.max(axis=1, keepdims=True), 0, -10).astype(np.float32)


def speak(*items, rate=RATE):
    """Words, and numbers for seconds of silence."""
    times = np.arange(round(PHONE_SECONDS * rate)) / rate
    pieces = [np.zeros(0)]
    for item in items:
        if isinstance(item, str):
            pieces += [0.5 * np.sin(2 * np.pi * 500 * (1 + PHONES.index(p)) * times) for p in WORDS[item].split()]
        else:
            pieces.append(np.zeros(round(item * rate)))
    return np.concatenate(pieces).astype(np.float32)


def pcm(*items, rate=RATE):
    return (speak(*items, rate=rate) * 32767).astype("<i2").tobytes()


def record(path, *items):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, speak(*items), RATE)
    return path


def home_grammar(folder):
    path = folder / "home.gram"
    path.write_text(
        "#JSGF V1.0;\ngrammar home;\npublic <set> = <thing> {thing} (on | off) {state};\n<thing> = lamp | fan;"
    )
    return path


def as_built_in(folder, monkeypatch):
    """Make it the model that commands get when none is named."""
    scorer, load = ToneScorer(folder), description.load_scorer
    monkeypatch.setattr(
        description, "load_scorer", lambda name: scorer if name in (None, "english-small") else load(name)
    )
    return scorer
