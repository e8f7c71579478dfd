"""Each criterion's gradient, for each tensor of parameters, against central differences of the loss itself."""

from dataclasses import replace

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from wfst_hybrid.training.criteria.best_path import BestPathObjective  # noqa: E402
from wfst_hybrid.training.criteria.frames import FrameObjective, frame_labels  # noqa: E402
from wfst_hybrid.training.criteria.sequences import (  # noqa: E402
    LikelihoodObjective,
    MmiObjective,
)
from wfst_hybrid.training.networks.descent import fit  # noqa: E402
from wfst_hybrid.training.networks.modules import ModelModule  # noqa: E402
from wfst_hybrid.training.stages import BestPathStage, FramesStage, LikelihoodStage, MmiStage  # noqa: E402

SMOOTH = {"activation": "sigmoid"}
DEEP = {"activation": "sigmoid", "splices": (1,), "stride": 2, "streams": ("mfcc", "plp")}
SIGMOIDS = {"activation": "sigmoid", "output": "sigmoid"}


def exact_module(model, data, **options):
    module = ModelModule(model, data.front_end, **options)
    module.precision = torch.float32
    # Differences are wrong across a rectifier's kink, so each spliced unit is put firmly on or firmly off.
    for stream in module.streams:
        for bias in list(stream.biases)[len(model.shape.hidden) : -1]:
            bias.data[0::2], bias.data[1::2] = 5, -5
    return module


def check_gradient(module, objective, batch, normaliser, loss=None, step=0.01, tolerance=0.02):
    """Along the gradient plus as much noise: so a wrong sign, size or direction would all show."""
    loss = loss or (lambda: objective.loss(module, batch, None)[1][1])
    objective.loss(module, batch, None)[0].backward()
    generator = torch.Generator().manual_seed(0)
    for name, parameter in module.named_parameters():
        assert parameter.grad.norm() > 0, name
        noise = torch.randn(parameter.shape, generator=generator)
        direction = parameter.grad / parameter.grad.norm() + 0.7 * noise / noise.norm()
        with torch.no_grad():
            start, values = parameter.clone(), []
            for sign in (1, -1):
                parameter.copy_(start + sign * step * direction)
                values.append(loss())
            parameter.copy_(start)
        slope = (values[0] - values[1]) / (2 * step) * len(module.streams) / normaliser
        assert float((parameter.grad * direction).sum()) == pytest.approx(slope, rel=tolerance), name


def first_batch(objective):
    return objective.batches(np.random.default_rng(0), 0)[0]


@pytest.mark.parametrize("settings", [SMOOTH, DEEP, SIGMOIDS, {"prototypes": 12, "hidden": ()}])
def test_cross_entropy(toy, settings):
    data, alignments, model = toy.trained(epochs=0.2, **settings)
    labels = frame_labels(data, alignments, model.inventory)
    objective = FrameObjective(data, list(alignments), labels, model.shape, FramesStage(batch=60))
    check_gradient(exact_module(model, data), objective, first_batch(objective), 60)


@pytest.mark.parametrize(("units", "settings"), [("mono", SMOOTH), ("diphones", DEEP)])
@pytest.mark.parametrize("smoothing", [0.0, 0.3])
def test_mmi(toy, units, settings, smoothing):
    data, alignments, model = toy.trained(units, 0.2, **settings)
    stage = MmiStage(batch=150, smoothing=smoothing)
    objective, module = MmiObjective(data, alignments, model, stage), exact_module(model, data)
    batch, labels, stride = first_batch(objective), frame_labels(data, alignments, model.inventory), model.shape.stride

    def loss():
        features, spans = objective._features(batch, None)
        merged, total = (
            torch.stack(module(features)).mean(0)[0].detach().numpy(),
            objective.loss(module, batch, None)[1][1],
        )
        for (utterance, version, first), span in zip(batch, spans, strict=True):
            own = labels[data.starts[utterance, version] :][: data.lengths[utterance, version]]
            for frame, row in enumerate(merged[span]):
                total -= smoothing * row[own[min(max(first + frame * stride + stride // 2, 0), len(own) - 1)]]
        return total

    check_gradient(module, objective, batch, stage.batch, loss)


@pytest.mark.parametrize("amplitudes", ["fixed", "shared", "layer", "unit"])
@pytest.mark.parametrize(("penalty", "linear"), [(0.0, True), (1.0, False)])
def test_likelihood_and_amplitudes(toy, amplitudes, penalty, linear):
    data, alignments, model = toy.trained(epochs=0.2, **SIGMOIDS)
    stage = LikelihoodStage(batch=150, output_penalty=penalty)
    objective = LikelihoodObjective(data, alignments, replace(model, acoustic_scale=1.0), stage)
    module = exact_module(model, data, amplitudes=amplitudes, linear_amplitudes=linear)
    counts = {"fixed": 0, "shared": 1, "layer": 2, "unit": 16 + len(model.units)}
    assert sum(each.numel() for each in module.parameters()) == model.parameters + counts[amplitudes]
    check_gradient(module, objective, first_batch(objective), stage.batch)


@pytest.mark.parametrize(("units", "settings"), [("mono", SMOOTH), ("diphones", DEEP)])
def test_best_path_and_transitions(toy, units, settings):
    data, alignments, model = toy.trained(units, 0.2, **settings)
    stage = BestPathStage(batch=300)
    objective = BestPathObjective(data, alignments, model, stage)
    # The cost has a kink wherever the best path changes, so the step is short.
    module = exact_module(model, data, transitions=True)
    check_gradient(module, objective, first_batch(objective), stage.batch, step=0.002, tolerance=0.03)


def test_best_path_blames_only_the_frames_that_differ(toy):
    data, alignments, model = toy.trained(epochs=0.2, **SMOOTH)
    objective = BestPathObjective(data, alignments, model, BestPathStage())
    labels = frame_labels(data, alignments, model.inventory)[: data.lengths[0, 0]]
    sure = np.where(labels[:, None] == np.arange(len(model.units)), 0, -200).astype(np.float32)
    gradient, cost, correct = objective._differentiate((0, 0, 0), sure)
    assert (np.abs(gradient).sum(), cost, correct) == (0, pytest.approx(0, abs=1e-4), len(labels))

    misled, rival = sure.copy(), (labels[0] + 1) % len(model.units)
    misled[:4, rival] = 100
    gradient, cost, correct = objective._differentiate((0, 0, 0), misled)
    expected = np.zeros_like(sure)
    expected[:4, rival], expected[:4, labels[0]] = model.acoustic_scale, -model.acoustic_scale
    np.testing.assert_array_equal(gradient, expected)
    assert cost > 0
    assert correct == len(labels) - 4


def test_plain_ascent_adds_the_step_times_the_gradient_to_the_amplitudes(toy, tmp_path):
    """The log likelihood's gradient by an output's amplitude is that state's occupancy, over the amplitude."""
    data, alignments, model = toy.trained(epochs=0.2, **SIGMOIDS)
    stage = LikelihoodStage(updates=1, batch=1, learning_rate=0.01, optimiser="sgd", output_penalty=0.0)
    objective = LikelihoodObjective(data, alignments, replace(model, acoustic_scale=1.0), stage)
    module = exact_module(model, data, amplitudes="layer", linear_amplitudes=True)
    [(utterance, _, _)] = objective.batches(np.random.default_rng([0, 0]), 0)[0]
    fit(module, objective, stage, 0, tmp_path / "checkpoint")
    amplitudes = np.exp(model.log_priors - module.to_model().log_priors)
    np.testing.assert_allclose(amplitudes, 1 + 0.01 * data.lengths[utterance, 0], rtol=1e-3)
