"""Speech as an ordinary microphone in an ordinary room records it, for training."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wfst_hybrid.audio import augment, sounds
from wfst_hybrid.audio.augment import Seed

_LONGEST_ECHO = 0.75  # seconds
_NOISE_SECONDS = 10
_NOISES_OF_EACH_KIND = 40
_MICROPHONES = 400
_MICROPHONE_TAPS = 512
_FULL_SCALE = 32768


@dataclass(frozen=True)
class Surroundings:
    """Recordings to distort speech with, all at its sample rate. Synthetic ones stand in for any that are lacking."""

    noises: Sequence[np.ndarray] = ()
    music: Sequence[np.ndarray] = ()
    rooms: Sequence[np.ndarray] = ()  # impulse responses
    talkers: Sequence[np.ndarray] = ()


def from_direct_sound(response: np.ndarray, sample_rate: int) -> np.ndarray:
    """A measured impulse response without its delay, so that alignments still fit, and with unit energy."""
    first = np.flatnonzero(np.abs(response) >= 0.5 * np.abs(response).max())[0]
    kept = response[first : first + round(_LONGEST_ECHO * sample_rate)]
    return kept / np.linalg.norm(kept)


class EverydayAugmenter:
    """Rooms, noise, music, loud chimes and knocks, cheap microphones, and levels from −50 dB to clipping.

    Noises and microphones are made once and then drawn from, since making them takes longer than the features do.
    """

    def __init__(self, sample_rate: int, surroundings: Surroundings, seed: Seed = 0) -> None:
        random = np.random.default_rng(seed)
        self._rate = sample_rate
        self._surroundings = surroundings
        self._rooms = [from_direct_sound(each, sample_rate) for each in surroundings.rooms if each.any()]
        self._microphones = [self._microphone(random) for _ in range(_MICROPHONES)]
        length = _NOISE_SECONDS * sample_rate
        self._noises = [make(length, random) for make in self._noise_makers() for _ in range(_NOISES_OF_EACH_KIND)]

    def __call__(self, samples: np.ndarray, seed: Seed, lead: int = 0) -> np.ndarray:
        """Distorted samples of the same length and timing. The first `lead` samples are a pause."""
        random = np.random.default_rng(seed)
        if random.random() < 0.4:
            samples = augment.reverberate(samples, self._room(random))
        if random.random() < 0.7:
            samples = augment.mix(samples, self._noise(len(samples), random), random.uniform(1, 26))
        if random.random() < 0.8:
            delay = _MICROPHONE_TAPS // 2
            microphone = self._microphones[random.integers(len(self._microphones))]
            samples = augment.reverberate(np.pad(samples, (0, delay)), microphone)[delay:]
        samples = _at_random_level(samples, random)
        if lead > 0.15 * self._rate and random.random() < 0.45:
            samples = self._after_loud_sound(samples, lead, random)
        return np.rint(samples * _FULL_SCALE) / _FULL_SCALE

    def _room(self, random: np.random.Generator) -> np.ndarray:
        if not self._rooms or random.random() < 0.25:
            return augment.room_response(self._rate, random.uniform(0.1, 0.7), random.uniform(-1, 15), random)
        response = self._rooms[random.integers(len(self._rooms))].copy()
        response[self._rate // 400 :] *= min(1.0, random.uniform(0.2, 1.5))  # as if the speaker stood nearer
        return response

    def _microphone(self, random: np.random.Generator) -> np.ndarray:
        """The impulse response of a microphone and its channel, centred."""
        response = np.zeros(_MICROPHONE_TAPS, np.float32)
        response[_MICROPHONE_TAPS // 2] = 0.1
        for _ in range(1 + (random.random() < 0.3)):
            response = augment.equalise(response, self._rate, random)
        kind = random.random()
        if kind < 0.18:  # from a telephone line to a clean 8 kHz recording
            response = augment.telephone_band(response, self._rate, random.uniform(60, 300), random.uniform(3300, 3800))
        elif kind < 0.33:  # a small capsule, or a codec
            response = augment.telephone_band(response, self._rate, random.uniform(80, 500), random.uniform(4000, 7000))
        return response * np.hanning(_MICROPHONE_TAPS).astype(np.float32)

    def _noise_makers(self) -> list[Callable[[int, np.random.Generator], np.ndarray]]:
        """A kind that is listed twice is drawn twice as often."""
        around = self._surroundings
        makers: list[Callable[[int, np.random.Generator], np.ndarray]] = [
            lambda length, random: augment.coloured_noise(length, random.uniform(0, 2), random),
            lambda length, random: sounds.tune(length, self._rate, random),
            self._kitchen,
            self._kitchen,
        ]
        if around.noises:
            makers += 2 * [partial(_played, around.noises)]
        if around.music:
            makers += [partial(_played, around.music)]
        if around.talkers:
            makers += [
                lambda length, random: augment.babble(length, around.talkers, random, int(random.integers(4, 9)))
            ]
            makers += 2 * [lambda length, random: augment.distant_voices(length, around.talkers, self._rate, random)]
        return makers

    def _kitchen(self, length: int, random: np.random.Generator) -> np.ndarray:
        clatter = augment.reverberate(augment.clatter(length, self._rate, random), self._room(random))
        return augment.mix(clatter, augment.coloured_noise(length, 1, random), random.uniform(0, 25))

    def _noise(self, length: int, random: np.random.Generator) -> np.ndarray:
        first, second = (
            augment.excerpt(self._noises[number], length, random)
            for number in random.integers(len(self._noises), size=2)
        )
        return augment.mix(first, second, random.uniform(0, 15)) if random.random() < 0.5 else first

    def _after_loud_sound(self, samples: np.ndarray, lead: int, random: np.random.Generator) -> np.ndarray:
        """With a chime or a knock in the pause, up to 26 dB louder than the speech."""
        length = int(random.integers(round(0.1 * self._rate), lead))
        start = random.integers(lead - length + 1)
        make = sounds.chime if random.random() < 0.6 else sounds.knock
        peak = np.abs(samples).max() * 10 ** (random.uniform(-8, 26) / 20)
        samples = samples.copy()
        samples[start : start + length] += peak * make(length, self._rate, random)
        return augment.apply_gain(samples, 0)


def _played(recordings: Sequence[np.ndarray], length: int, random: np.random.Generator) -> np.ndarray:
    """A stretch of one of the recordings at another speed, so that a few of them give many sounds."""
    speed = 2 ** random.uniform(-0.4, 0.9)
    stretch = augment.excerpt(recordings[int(random.integers(len(recordings)))], round(length * speed), random)
    return augment.change_speed(stretch, speed)


def _at_random_level(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A fifth of the recordings are very faint, and a tenth are clipped."""
    peak_db = np.interp(random.random(), [0, 0.2, 0.9, 1], [-50, -25, 0, 12])
    return (samples * np.float32(10 ** (peak_db / 20) / max(np.abs(samples).max(initial=0), 1e-9))).clip(-1, 1)
