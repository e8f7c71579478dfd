"""The hand-written integer gradients, against torch's own in floats."""

import pytest

torch = pytest.importorskip("torch")

from wfst_hybrid.training.networks import int8  # noqa: E402


def leaves(*sizes):
    torch.manual_seed(0)
    return [torch.randn(size, requires_grad=True) for size in sizes]


def assert_alike(found, expected, inputs):
    gradient = torch.randn(expected.shape)
    results = ((each, *torch.autograd.grad(each, inputs, gradient)) for each in (found, expected))
    for ours, theirs in zip(*results, strict=True):
        assert (ours - theirs).norm() < 0.03 * theirs.norm()


def test_a_plain_layer():
    inputs = leaves((50, 33), (17, 33), 17)
    assert_alike(int8.Linear.apply(*inputs), torch.nn.functional.linear(*inputs), inputs)


@pytest.mark.parametrize("spacing", [1, 3])
def test_a_spliced_layer(spacing):
    rows, weights, bias = inputs = leaves((3, 20, 12), (12, 36), 12)
    normalised = torch.nn.functional.layer_norm(rows, [12])
    spliced = torch.cat([normalised.narrow(1, tap * spacing, 20 - 2 * spacing) for tap in range(3)], 2)
    activations = spliced @ weights.T + bias
    # Rounding may put an activation near zero on the other side of the rectifier, so those are dropped too.
    kept = 1.25 * (torch.rand(activations.shape) > 0.2) * (activations.abs() > 0.5)
    expected = rows[:, spacing:-spacing] + kept * activations.relu()
    assert_alike(int8.SplicedLayer.apply(rows, weights, bias, spacing, kept), expected, inputs)


def test_gradients_far_below_one_step_still_count():
    rows, (weights, bias) = torch.ones(20_000, 1), leaves((2, 1), 2)
    gradient = torch.zeros(20_000, 2)
    gradient[0, 0], gradient[:, 1] = 1, 0.001
    int8.Linear.apply(rows, weights, bias).backward(gradient)
    assert weights.grad[1].item() == pytest.approx(20, rel=0.15)
