import numpy as np
import pytest

from wfst_hybrid.acoustic.hybrid.frontend import FrontEnd
from wfst_hybrid.training.criteria.examples import perturb
from wfst_hybrid.training.stages import Optimisation

FRONT_END = FrontEnd(16000, ("msg", "logmel"), np.zeros(68), np.ones(68))
RAMPS = np.tile(np.arange(1, 69, dtype=np.float32), (200, 300, 1))


def perturbed(random=0, **settings):
    random = random if random is None else np.random.default_rng(random)
    return perturb(RAMPS.copy(), FRONT_END, Optimisation(**settings), random)


def test_held_out_examples_stay_as_they_are():
    np.testing.assert_array_equal(perturbed(None, masks=3, time_masks=2, warp=1), RAMPS)


def test_masks_blank_whole_columns_and_whole_frames():
    columns, frames = perturbed(masks=1) == 0, perturbed(time_masks=0.5) == 0
    assert (columns == columns[:, :1]).all()
    assert columns[:, 0].sum(axis=1).max() == 8
    assert (frames == frames[:, :, :1]).all()
    assert frames.mean() == pytest.approx(0.5 * 0.06, rel=0.2)  # a run lasts 60 ms on average


def test_a_warp_moves_only_the_mel_bands_and_alike_in_every_frame():
    shifts = perturbed(warp=0.5) - RAMPS
    assert not shifts[..., :28].any()
    np.testing.assert_allclose(shifts, np.broadcast_to(shifts[:, :1], shifts.shape), atol=1e-4)
    assert shifts[:, 0, 28 + 10].std() == pytest.approx(0.5, rel=0.2)
