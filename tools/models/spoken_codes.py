"""Codes of letters and digits in Kokoro's synthetic voices. Our only real ones, AN4's, are few and slowly said.

The benchmarks' codes are by another synthesiser, which no model trains on.
"""

import json
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnxruntime
import soundfile
from huggingface_hub import hf_hub_download

from wfst_hybrid._base.parallel import available_cores, ordered_map
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.training.workspace import Workspace, digest

REPOSITORY = "onnx-community/Kokoro-82M-v1.0-ONNX"
RATE = 24_000
STYLE_WIDTH = 256  # a voice has one such row for each length of input
# In Kokoro's notation, in which A, I and O are the vowels of "day", "die" and "doe", and ' marks the stress.
LETTERS = (
    "a.='A b=b'i c=s'i d=d'i e='i f='ɛf g=ʤ'i h='Aʧ i='I j=ʤ'A k=k'A l='ɛl m='ɛm n='ɛn o='O p=p'i q=kj'u r='ɑɹ s='ɛs "
    "t=t'i u=j'u v=v'i w=d'ʌbᵊlju x='ɛks y=w'I z=z'i zed=z'ɛd"
)
DIGITS = "zero=z'ɪɹO oh='O one=w'ʌn two=t'u three=θɹ'i four=f'ɔɹ five=f'Iv six=s'ɪks seven=s'ɛvᵊn eight='At nine=n'In"
HESITATIONS = "um='ʌm uh='ʌ"
SOUNDS = dict(entry.split("=") for entry in f"{LETTERS} {DIGITS} {HESITATIONS}".split())
LENGTHS = (2, 11)
SPEEDS = (0.85, 1.3)
COMMA_SHARES = (0, 0, 0.3, 1)
HESITANT_SHARE = 0.1


class Script(NamedTuple):
    words: list[str]
    phonemes: str
    voices: list[Path]
    blend: float  # the share of the second voice
    speed: float

    @classmethod
    def drawn(cls, voices: Sequence[Path], number: int) -> "Script":
        """The first voice is an English one. The second may be of any language, and gives it an accent."""
        random = np.random.default_rng(number)
        symbols = (LETTERS, f"{LETTERS} {DIGITS}", f"{LETTERS} {DIGITS}", DIGITS)[number % 4]
        words = [entry.split("=")[0] for entry in random.choice(symbols.split(), random.integers(*LENGTHS))]
        has_comma = (random.random(len(words)) < random.choice(COMMA_SHARES)).tolist()
        if random.random() < HESITANT_SHARE:
            place = random.integers(len(words))
            words.insert(place, str(random.choice(["um", "uh"])))
            has_comma.insert(place, True)
        phonemes = " ".join(SOUNDS[word] + "," * comma for word, comma in zip(words, has_comma, strict=True))
        english = [path for path in voices if path.name[0] in "ab"]
        pair = [english[random.integers(len(english))], voices[random.integers(len(voices))]]
        return cls(words, phonemes.rstrip(",") + ".", pair, random.uniform(0, 0.6), random.uniform(*SPEEDS))


@cache
def _kokoro() -> tuple[onnxruntime.InferenceSession, dict[str, int]]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    tokens = json.loads(Path(hf_hub_download(REPOSITORY, "tokenizer.json")).read_bytes())["model"]["vocab"]
    tokens["'"] = tokens["\N{MODIFIER LETTER VERTICAL LINE}"]
    return onnxruntime.InferenceSession(hf_hub_download(REPOSITORY, "onnx/model.onnx"), options), tokens


def _write(script: Script, path: Path) -> None:
    network, tokens = _kokoro()
    first, second = (np.fromfile(each, "<f4").reshape(-1, STYLE_WIDTH)[len(script.phonemes)] for each in script.voices)
    inputs = {
        "input_ids": np.array([[0, *(tokens[each] for each in script.phonemes), 0]]),
        "style": (first + script.blend * (second - first))[None],
        "speed": np.array([script.speed], np.float32),
    }
    soundfile.write(path, network.run(None, inputs)[0].ravel().clip(-1, 1), RATE, format="FLAC")


def spoken_codes(folder: Path, count: int, workspace: Workspace) -> list[Utterance]:
    """None if the folder holds no voices. The workspace keeps each recording."""
    voices = sorted(folder.glob("*.bin"))

    def spoken(number: int) -> Utterance:
        script = Script.drawn(voices, number)
        key = digest(script.phonemes, [each.name for each in script.voices], script.blend, script.speed)
        path = workspace.result("code", f"{key}.flac", partial(_write, script))
        return Utterance(key, script.voices[0].stem, tuple(script.words), path)

    return list(ordered_map(spoken, range(count if voices else 0), available_cores()))
