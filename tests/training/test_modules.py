"""What torch trains must be what NumPy recognises with."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from wfst_hybrid.acoustic import load_model, save_model  # noqa: E402
from wfst_hybrid.graph.units import Inventory  # noqa: E402
from wfst_hybrid.training.criteria.examples import cut  # noqa: E402
from wfst_hybrid.training.networks.modules import ModelModule, _has_fast_bfloat16, grown_networks  # noqa: E402

SHAPES = [
    {},
    {"hidden": (), "context": 1},
    {"hidden": (12, 8), "activation": "sigmoid", "output": "sigmoid"},
    {"prototypes": 12, "context": 5},
    {"splices": (1, 2), "stride": 3, "context": 5, "streams": ("mfcc", "plp")},
]


def torch_scores(module, data, model):
    outputs, zero = -(-data.lengths[0, 0] // model.shape.stride), np.zeros(1, int)
    module.precision = torch.float32
    with torch.no_grad():
        streams = module(cut(data, model.shape, zero, zero, zero, outputs))
    return torch.cat(streams).mean(0).numpy() - model.log_priors


def numpy_scores(model, data):
    return model.score_features(data.original(0, model.front_end.kinds))


@pytest.mark.parametrize("shape", SHAPES)
def test_torch_and_numpy_agree(toy, shape):
    data, _, model = toy.trained(epochs=0.2, **shape)
    module = ModelModule(model, data.front_end, dropout=0.5)
    np.testing.assert_allclose(torch_scores(module, data, model), numpy_scores(model, data), atol=1e-4)
    np.testing.assert_array_equal(numpy_scores(module.to_model(), data), numpy_scores(model, data))


@pytest.mark.parametrize("amplitudes", ["shared", "layer", "unit"])
def test_amplitudes_fold_into_an_ordinary_model(toy, tmp_path, amplitudes):
    data, _, model = toy.trained(epochs=0.2, **SHAPES[2])
    module, random = ModelModule(model, data.front_end, amplitudes=amplitudes), np.random.default_rng(0)
    for logs in module.streams[0].amplitudes.logs:
        logs.data += torch.tensor(random.uniform(0.2, 0.6, len(logs)))

    network, factors = model.networks[0], [module.streams[0].amplitudes(n).detach().exp().numpy() for n in range(3)]
    rows = cut(data, model.shape, *np.zeros((3, 1), int), 1).astype(np.float32).ravel()
    for weights, bias, factor in zip(network.weights, network.biases, factors, strict=True):
        rows = factor / (1 + np.exp(-(rows @ weights + bias)))
    scores = torch_scores(module, data, model)
    np.testing.assert_allclose(scores[0], np.log(rows) - model.log_priors, atol=1e-4)

    save_model(module.to_model(), tmp_path / "model")
    np.testing.assert_allclose(numpy_scores(load_model(tmp_path / "model"), data), scores, atol=5e-3)


def test_new_units_start_from_those_that_they_replace(toy):
    data, _, model = toy.trained(epochs=0.2)
    inventory = Inventory(model.inventory.phones, diphones=(("s", "a"),))
    priors = np.full(len(inventory.units), -np.log(len(inventory.units)), np.float32)
    grown = replace(model, inventory=inventory, log_priors=priors, networks=grown_networks(model, inventory, priors))
    old, new = (dict(zip(each.units, numpy_scores(each, data).T, strict=True)) for each in (model, grown))
    np.testing.assert_allclose(new["-a"] - new["sil"], old["a"] - old["sil"], atol=1e-4)
    np.testing.assert_allclose(new["s_a"] - new["sil"], (old["s"] + old["a"]) / 2 - old["sil"], atol=1e-4)


def test_a_gpu_that_only_emulates_bfloat16_trains_in_floats(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device", contextlib.nullcontext)
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation=True: including_emulation)
    assert not _has_fast_bfloat16(torch.device("cuda"))
