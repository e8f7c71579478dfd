"""The trainer of the built-in hybrids, against the recogniser's own networks, encoder and sums."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from tools.models import open_speech
from tools.models.hybrids.batches import Batches, Layout, Material
from tools.models.hybrids.encoder import TorchEncoder, grouped_spectra
from tools.models.hybrids.muon import StackedMuon
from tools.models.hybrids.sums import CpuSums, GpuSums
from tools.models.hybrids.training import SCALE, SMALL, Example, Learner, Plan, _moved, trained
from wfst_hybrid.acoustic import load_model
from wfst_hybrid.acoustic.hybrid.whisper import WhisperEncoder, encoder_weights
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.search.forward_backward import ForwardBackward
from wfst_hybrid.training.criteria.sequences import mmi_gradient
from wfst_hybrid.training.workspace import model_digest

CLIPS = Path(__file__).parent / "clips"
LIGHT = Utterance("light", "a", ("turn", "on", "the", "kitchen", "light"), CLIPS / "light.flac")
YES = Utterance("yes", "b", ("yes",), CLIPS / "yes.flac")
CPU = torch.device("cpu")
FRAME = 480


@pytest.fixture(scope="module")
def small():
    return replace(load_model("english-small"), int8=False)


def samples_of(utterance):
    samples = utterance.read(16000)
    return samples[: len(samples) // FRAME * FRAME]


def jobs_of(model, utterances):
    """The graphs of the transcripts and then of the rivals, and the frames of each."""
    batches = Batches(Material(utterances, [], [], []), [model], SMALL, False, 0)
    graphs = [batches._read(each)[1] for each in utterances] + [batches._rivals] * len(utterances)
    return graphs, np.array([len(samples_of(each)) // FRAME for each in utterances] * 2)


def example_of(model, utterances):
    graphs, lengths = jobs_of(model, utterances)
    own = lengths[: len(utterances)]
    features = torch.tensor(np.concatenate([model.front_end(samples_of(each)) for each in utterances]))
    owners = torch.tensor(np.repeat(np.arange(len(own)), own))
    example = Example(features, Layout.of(model.shape, own), owners, CpuSums(graphs, lengths))
    return Learner(model, SMALL, CPU).labelled(example)


def test_utterances_end_to_end_get_the_scores_that_each_has_alone(small):
    example = example_of(small, [YES, LIGHT])
    together = Learner(small, SMALL, CPU)._log_outputs(example.features, example.layout, None).detach().numpy()
    alone = np.concatenate([small.stream().feed(samples_of(each), True) for each in (YES, LIGHT)])
    np.testing.assert_allclose(together - small.log_priors, alone, atol=0.4)  # it may compute in bfloat16


def test_the_encoder_of_many_utterances_gives_each_its_own_features(english_medium):
    front_end = load_model(english_medium).front_end
    choice = front_end.encoder.choice
    encoder = type(front_end.encoder)(choice)
    encoder._network = WhisperEncoder(encoder_weights(choice), choice.layers, int8=False)
    recordings = [samples_of(YES), samples_of(LIGHT)]
    alone = np.concatenate([replace(front_end, encoder=encoder)(samples) for samples in recordings])
    together = TorchEncoder(front_end, CPU)(grouped_spectra(recordings)).numpy()
    assert np.linalg.norm(together - alone) < 0.05 * np.linalg.norm(alone)


def test_the_gradient_is_that_of_the_loss(small):
    example = example_of(small, [YES, LIGHT])
    learner = Learner(small, replace(SMALL, smoothing=0.0), CPU)
    log_outputs = 0.3 * learner._log_outputs(example.features, example.layout, None).detach()
    gradient, _ = learner._differentiate(example, log_outputs)
    step = 0.02 * gradient / gradient.abs().max()
    rise = (
        learner._differentiate(example, log_outputs + step)[1] - learner._differentiate(example, log_outputs - step)[1]
    )
    assert float(rise) == pytest.approx(2 * float((gradient * step).sum()), rel=0.02)


def test_the_gradient_is_that_of_the_packages_own_criterion(small):
    example = example_of(small, [LIGHT])
    learner = Learner(small, SMALL, CPU)
    log_outputs = 0.3 * learner._log_outputs(example.features, example.layout, None).detach()
    (transcript, rivals), _ = jobs_of(small, [LIGHT])
    wanted, _, _ = mmi_gradient(
        log_outputs.numpy(), example.anchors.numpy(), ForwardBackward(transcript), ForwardBackward(rivals),
        replace(small, acoustic_scale=SCALE), SMALL.smoothing,
    )  # fmt: skip
    np.testing.assert_allclose(learner._differentiate(example, log_outputs)[0] * len(wanted), wanted, atol=1e-4)


def test_an_utterance_that_is_too_short_for_its_transcript_teaches_nothing(small):
    example = example_of(small, [replace(YES, words=LIGHT.words * 9), LIGHT])
    learner = Learner(small, SMALL, CPU, teaching=0.5)
    gradient, loss = learner._differentiate(
        example, learner._log_outputs(example.features, example.layout, None).detach()
    )
    assert loss.isfinite()
    assert not gradient[example.owners == 0].any()
    assert gradient[example.owners == 1].any()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_the_sums_of_a_gpu_are_those_of_the_processor(small):
    graphs, lengths = jobs_of(small, [YES, LIGHT, replace(YES, words=LIGHT.words * 9)])
    scores = torch.randn(lengths.sum(), len(small.units), generator=torch.Generator().manual_seed(0))
    found = _moved(GpuSums.of(graphs, lengths), torch.device("cuda"))(scores.cuda())
    torch.testing.assert_close(
        [each.cpu() for each in found], list(CpuSums(graphs, lengths)(scores)), atol=1e-4, rtol=0
    )


def test_a_stack_of_matrices_moves_as_each_does_under_torchs_muon():
    torch.manual_seed(0)
    starts = [torch.randn(shape) for shape in ((8, 20), (8, 20), (12, 5))]
    ours, theirs = ([each.clone() for each in starts] for _ in range(2))
    stacked = StackedMuon(ours, 0.1)
    single = torch.optim.Muon(theirs, lr=0.01, weight_decay=0.1, adjust_lr_fn="match_rms_adamw")
    for group in stacked.param_groups:
        group["lr"] = 0.01
    for _ in range(4):
        for one, other in zip(ours, theirs, strict=True):
            one.grad = torch.randn_like(one)
            other.grad = one.grad.clone()
        stacked.step()
        single.step()
    for start, one, other in zip(starts, ours, theirs, strict=True):
        assert (one - other).norm() < 0.05 * (other - start).norm()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_stage_changes_both_models_and_records_its_updates(small, english_medium):
    starts = small, load_model(english_medium)
    plan = replace(Plan(minutes=0.05).for_cpu(), small=replace(SMALL, batch=40))
    models = trained(*starts, Material([YES, LIGHT] * 64, [], [], []), plan, "cpu")
    for start, model in zip(starts, models, strict=True):
        assert model_digest(model) != model_digest(start)
        assert model.origin["history"][:-1] == start.origin["history"]
        assert model.origin["history"][-1]["updates"] > 0


def test_only_the_training_speakers_of_speech_commands_are_taken_and_each_clip_once(tmp_path):
    # By the corpus's own lists, the first trains, and the second is in its test set.
    for copy in "one", "other":
        (tmp_path / copy / "yes").mkdir(parents=True)
        for speaker in "0a7c2a8d", "bb05582b":
            (tmp_path / copy / "yes" / f"{speaker}_nohash_0.wav").touch()
    assert [(each.speaker, each.words) for each in open_speech.speech_commands(tmp_path)] == [("0a7c2a8d", ("yes",))]
    assert not open_speech.speech_commands(tmp_path, "dev")


def test_librispeech_brings_no_speaker_that_is_kept_apart_and_nothing_twice(tmp_path):
    def write(folder, *names):
        (tmp_path / folder).mkdir(parents=True)
        for name in names:
            soundfile.write(tmp_path / folder / f"{name}.flac", np.zeros(160), 16000)
        (tmp_path / folder / "1-1.trans.txt").write_text("".join(f"{name} HELLO\n" for name in names))

    write("data/read-speech/train", "1-1-0")
    write("data/read-speech/dev-5k", "2-1-0")
    write("data/read-speech/test-5k", "3-1-0")
    write("open/chapter", "1-1-0", "1-1-1", "2-9-0", "3-9-0", "4-1-0")
    assert [each.id for each in open_speech.librispeech(tmp_path / "open", tmp_path / "data")] == ["1-1-1", "4-1-0"]
