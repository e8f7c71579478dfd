"""What users stored with version 0.1.0 still opens. Each package tests its own models, graphs and guessers."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.experiments.conftest import write_corpus
from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic import load_model
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.graph.stored import load_graph
from wfst_hybrid.graph.units import Inventory

STORED = Path(__file__).with_name("stored")
TRAINED = ("alignments-*", "model-*")


def test_an_inventory():
    inventory = Inventory.from_json(json.loads((STORED / "inventory-1.json").read_text()))
    assert inventory.units == ("sil", "-a", "a", "a+", "-b", "b", "b+", "a_b")
    assert inventory.spell([["a"], ["b"]]) == ["-a", "a", "a_b", "b", "b+"]


@pytest.fixture
def sweep(tmp_path):
    """The stored folder, with the corpora that it was run on."""
    folder = shutil.copytree(STORED / "sweep-1", tmp_path / "sweep")
    random = np.random.default_rng(0)
    write_corpus(folder / "train", 5, random)
    write_corpus(folder / "dev", 2, random)
    return folder


def test_the_models_of_a_sweep_recognise_with_its_graphs(sweep):
    name, *words = (sweep / "dev/text").read_text().splitlines()[0].split()
    graphs = {graph.units: graph for graph in map(load_graph, sweep.glob("work/graph-*"))}
    heard = [
        Recognizer(graph=graphs[model.units], model=model, beam=30).transcribe(sweep / f"dev/{name}.wav").text
        for model in map(load_model, sweep.glob("work/tuned-model-*"))
    ]
    assert heard == [" ".join(words)] * 2


def test_a_sweep_resumes_without_training_again(sweep, cli, monkeypatch):
    pytest.importorskip("torch")
    pytest.importorskip("matplotlib")
    # A true fingerprint holds the recording's path and time of change. The folder was made with these in their place.
    monkeypatch.setattr(Utterance, "fingerprint", property(lambda utterance: utterance.id))

    def trained():
        return {path.name for pattern in TRAINED for path in (sweep / "work").glob(pattern)}

    before = trained()
    outcome = cli("diphones", "sweep", "--config", sweep / "sweep.toml", "-o", sweep, "-j", 1)
    assert outcome.status == 0, outcome.err
    assert trained() == before
    rows = json.loads((sweep / "report.json").read_text())["tables"]["accuracy"]
    assert [(row["setting"], row["wer:dev"]) for row in rows] == [("monophones", 0), ("three-state", 0)]
