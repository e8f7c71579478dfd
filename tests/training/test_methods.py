"""The parts of each method, against counts made by other means."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic.hybrid.frontend import fit_codebook, nearest_prototypes
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import Pronunciation
from wfst_hybrid.search.forward_backward import ForwardBackward
from wfst_hybrid.training.baum_welch import transition_counts
from wfst_hybrid.training.bootstrap.durations import average_durations, segment_by_durations
from wfst_hybrid.training.labels import NO_LABEL, balanced, mean_durations
from wfst_hybrid.training.stages import CountStage, FramesStage, LikelihoodStage, MixturesStage, TransitionsStage
from wfst_hybrid.training.transcripts import whole_word_lexicon

BARE = {"context": 1, "hidden": ()}


def labelled_frames(run, state):
    from wfst_hybrid.training.criteria.frames import frame_labels

    labels, trains = frame_labels(run.data, state.alignments(), state.model().inventory), run.data.training_rows()
    return run.data.features.take(np.flatnonzero(trains)).astype(np.float32), labels[trains]


def differences(scores):
    """Scores are log likelihoods up to a constant for each frame."""
    return scores - scores[:, :1]


def test_the_flat_start_finds_the_true_boundaries(toy):
    run = toy.run()
    errors = []
    for utterance, alignment in run.execute().alignments().items():
        found = [start for phone, start in zip(alignment.phones, alignment.bounds[:, 0], strict=True) if phone != "sil"]
        errors += list(np.subtract(found, [t for phone, t in toy.truth[run.data.ids[utterance]] if phone != "sil"]))
    assert np.median(np.abs(errors)) < 0.06


def test_k_means_finds_separate_clusters_and_survives_duplicates():
    random = np.random.default_rng(1)
    centres = np.array([[0, 0], [50, 0], [0, 50]], np.float32)
    rows = centres.repeat([200, 5, 5], axis=0)  # so that the first prototypes coincide
    assert sorted(fit_codebook(rows, 3, random).tolist()) == sorted(centres.tolist())
    rows = random.normal(20, 20, (100, 2))
    nearest = np.linalg.norm(rows[:, None] - centres, axis=2).argmin(axis=1)
    np.testing.assert_array_equal(nearest_prototypes(rows, centres), nearest)
    with pytest.raises(InputError, match="101 prototypes need"):
        fit_codebook(rows, 101, random)


def test_the_discrete_hmm_scores_by_relative_frequency(toy):
    run = toy.run(CountStage(units="mono"), prototypes=12, **BARE)
    state = run.execute()
    model, (features, labels) = state.model(), labelled_frames(run, state)
    codes = np.linalg.norm(features[:, None] - model.networks[0].codebook, axis=2).argmin(axis=1)
    pairs, totals = Counter(zip(codes, labels, strict=True)), Counter(labels)
    expected = [[(pairs[code, unit] + 0.1) / (totals[unit] + 1.2) for unit in range(5)] for code in codes[:100]]
    scores = model.score_features(features[:100])
    np.testing.assert_allclose(differences(scores), differences(np.log(expected)), atol=0.02)


def test_one_gaussian_scores_by_its_frames_mean_and_variance(toy):
    run = toy.run(MixturesStage(units="mono", iterations=0), gaussians=1, **BARE)
    state = run.execute()
    features, labels = labelled_frames(run, state)
    expected = []
    for own in (features[labels == unit].astype(float) for unit in range(5)):
        variance = np.maximum((own.var(axis=0) * len(own) + 1) / (len(own) + 1), 0.02)
        expected.append(-0.5 * (np.log(variance) + (features[:100] - own.mean(axis=0)) ** 2 / variance).sum(axis=1))
    scores = state.model().score_features(features[:100])
    np.testing.assert_allclose(differences(scores), differences(np.transpose(expected)), atol=0.02)


def test_mixtures_add_their_gaussians_up_and_baum_welch_raises_the_likelihood(toy):
    totals = []
    for iterations in (1, 2, 3):
        run = toy.run(MixturesStage(units="mono", iterations=iterations), gaussians=3, **BARE)
        model, data, total = run.execute().model(), run.data, 0
        compiler, network = HclgCompiler(model.inventory, model.topology), model.networks[0]
        for utterance in np.flatnonzero(~data.held_out):
            rows = data.original(utterance, ["mfcc"])
            densities = np.hstack([rows, rows**2]) @ network.weights[0] + network.biases[0]
            likelihoods = np.logaddexp.reduce(densities.reshape(len(rows), 3, -1), axis=1) - model.log_priors
            np.testing.assert_allclose(differences(model.score_features(rows)), differences(likelihoods), atol=0.01)
            graph = compiler.transcript_graph(data.transcripts[utterance], data.pronunciations)
            total += ForwardBackward(graph)(likelihoods).log_total
        totals.append(total)
    assert totals[0] < totals[1] < totals[2]


def test_transition_counts_of_a_certain_path():
    topology = Topology(unit_min_frames={"a": 3}, loop_probabilities={"b": 0.9})
    graph = HclgCompiler(Inventory(("a", "b"), split=False), topology).transcript_graph(
        ["w"], {"w": [Pronunciation(("a", "b", "a"))]}
    )
    scores = -60.0 * (np.repeat([1, 2, 1], [5, 4, 3])[:, None] != np.arange(3))
    counts = transition_counts(graph, ForwardBackward(graph)(scores).arcs)
    np.testing.assert_allclose(counts, [[0, 2, 3], [0, 2, 1]], atol=1e-4)


def test_baum_welch_transitions_give_the_mean_durations(toy):
    state = toy.run(FramesStage(units="mono", batch=128, learning_rate=0.01), TransitionsStage(2)).execute()
    model = state.model()
    for unit, seconds in mean_durations(state.alignments(), model.inventory).items():
        if unit != "sil":
            assert 2 + 1 / (1 - model.topology.loop_probabilities[unit]) == pytest.approx(100 * seconds, rel=0.15)


def test_minimum_durations_are_a_share_of_the_mean(toy):
    state = toy.run(CountStage(units="mono", min_frames=1, duration_share=0.5), prototypes=12, **BARE).execute()
    spans = [pair for each in state.alignments().values() for pair in zip(each.phones, each.bounds, strict=True)]
    topology = state.model().topology
    for unit in "aios":
        mean = np.mean([bounds[3] - bounds[0] for phone, bounds in spans if phone == unit])
        assert topology.frames(unit) == pytest.approx(50 * mean, abs=0.7)
    assert topology.frames("sil") == 1


def test_average_durations_come_from_utterance_lengths_alone(toy):
    counts = np.random.default_rng(0).poisson(3, (2000, 3)).astype(float)
    np.testing.assert_allclose(average_durations(counts, counts @ [0.3, 0.05, 0.12]), [0.3, 0.05, 0.12], atol=0.002)
    data = toy.run().data
    for utterance, alignment in segment_by_durations(data).items():
        words = [data.pronunciations[word][0].phones for word in data.transcripts[utterance]]
        assert alignment.pronunciations() == [("sil",), *words, ("sil",)]
        np.testing.assert_allclose(alignment.bounds[:, 0], [0, *alignment.bounds[:-1, 3]], atol=1e-6)
        assert alignment.bounds[-1, 3] == pytest.approx(data.lengths[utterance, 0] / 100)


@given(st.lists(st.integers(0, 60), min_size=1, max_size=6).filter(any), st.floats(0.01, 1))
def test_balancing_caps_common_classes_and_keeps_rare_ones(counts, share):
    labels = np.array([*np.repeat(range(len(counts)), counts), NO_LABEL, 0, 0])
    trains = np.arange(len(labels)) < len(labels) - 2
    kept = balanced(labels, trains, share, np.random.default_rng(0))
    assert ((kept == labels) | (kept == NO_LABEL)).all()
    assert kept[-2:].tolist() == [0, 0]
    left = np.bincount(kept[trains & (kept >= 0)], minlength=len(counts))
    np.testing.assert_array_equal(left, np.minimum(counts, left.max()))
    assert np.minimum(counts, left.max() - 1).sum() < share * sum(counts) <= left.sum()


@pytest.mark.parametrize("settings", [{}, {"splices": (1,), "stride": 2, "copies": 1}])
def test_balanced_training_takes_fewer_updates_and_has_even_priors(toy, settings):
    stage = FramesStage(units="mono", epochs=1, batch=60)
    whole, part = (toy.run(each, **settings).execute().model() for each in (stage, replace(stage, balance=0.1)))
    np.testing.assert_allclose(np.exp(part.log_priors), 1 / 5, rtol=1e-5)
    assert part.origin["history"][0]["updates"] < (0.7 if settings else 0.12) * whole.origin["history"][0]["updates"]


def test_the_plain_likelihood_raises_every_output_and_the_penalty_holds_them(toy):
    sums = {}
    for penalty in (0, 1):
        stages = (
            FramesStage(units="mono", batch=128, learning_rate=0.02),
            LikelihoodStage(epochs=5, batch=256, learning_rate=0.05, output_penalty=penalty),
        )
        run = toy.run(*stages, activation="sigmoid", output="sigmoid")
        model = run.execute().model()
        outputs = np.exp(model.score_features(run.data.original(0, ["mfcc"])) + model.log_priors)
        sums[penalty] = outputs.sum(axis=1).mean()
    assert sums[0] > 4.5  # of five outputs
    assert sums[1] == pytest.approx(1, abs=0.2)


def test_whole_words_share_no_state():
    spoken = {word: [Pronunciation(("x", "y"))] for word in ("its", "it's", "ITS", "#", "?")}
    lexicon = whole_word_lexicon([*spoken, "unknown"], spoken)
    assert lexicon.lookup("its")[0].phones == lexicon.lookup("ITS")[0].phones == ("its.1", "its.2")
    assert len(lexicon.phones) == 8
    many = {f"w{number}": [Pronunciation(("x", "y"))] for number in range(501)}
    with pytest.raises(InputError, match="501 words need 1,002 states"):
        whole_word_lexicon(many, many)
