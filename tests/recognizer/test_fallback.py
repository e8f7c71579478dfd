import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_hybrid import InputError, Recognizer

CLIPS = Path(__file__).parents[1] / "clips"


def test_what_the_grammar_rejects_is_dictated_and_has_no_rule():
    stream = Recognizer("lights", fallback=True).stream(endpoint=0.5)
    sounds = [np.pad(soundfile.read(CLIPS / name)[0], (0, 16000)) for name in ("sentence.flac", "light.flac")]
    other, command = stream.feed(np.concatenate(sounds), final=True)
    assert "slowly down the road" in other.text
    assert (other.rule, other.tags, other.rejected) == (None, [], False)
    assert command.text == "turn on the kitchen light" and command.rule


def test_silence_stays_rejected():
    assert Recognizer("lights", fallback=True).transcribe(np.zeros(16000), 16000).rejected


def test_the_flag(cli):
    done = cli("transcribe", CLIPS / "sentence.flac", "--grammar", "lights", "--fallback", "--format", "json")
    shown = json.loads(done.out)
    assert "road" in shown["text"] and shown["rule"] is None


def test_it_needs_a_grammar():
    with pytest.raises(InputError, match="needs a grammar"):
        Recognizer(model="english-small", fallback=True)
