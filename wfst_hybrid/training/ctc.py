"""Connectionist temporal classification (Graves and others, 2006): raise the sum over the transcript's paths."""

import numpy as np

from wfst_hybrid.acoustic import Model
from wfst_hybrid.graph.units import Topology
from wfst_hybrid.training.data import TrainingData
from wfst_hybrid.training.modules import random_network
from wfst_hybrid.training.recipe import Recipe
from wfst_hybrid.training.sequences import Example, UtteranceObjective


def untrained_model(data: TrainingData, recipe: Recipe) -> Model:
    """Its priors are flat, and stay so: a CTC model's posteriors are its scores."""
    letters = data.letters
    assert letters
    flat = np.zeros(len(letters.units), np.float32)
    random = np.random.default_rng(recipe.seed)
    streams = [name.split("+") for name in recipe.streams]
    networks = tuple(random_network(data.front_end, kinds, recipe.network, flat, random) for kinds in streams)
    return Model(data.front_end, recipe.network, networks, flat, letters, Topology(), acoustic_scale=1.0)


class CtcObjective(UtteranceObjective):
    def _differentiate(self, example: Example, log_outputs: np.ndarray) -> tuple[np.ndarray, float, int] | None:
        if (wanted := self._transcript(example[0])(log_outputs)) is None:
            return None
        correct = (log_outputs.argmax(axis=1) == wanted.units.argmax(axis=1)).sum()
        return -wanted.units, -wanted.log_total, correct
