import pytest

torch = pytest.importorskip("torch")

from wfst_hybrid.training.networks.modules import spliced_product  # noqa: E402


def convolution(rows, weights, spacing):
    kernel = weights.view(len(weights), 3, -1).transpose(1, 2)
    return torch.nn.functional.conv1d(rows.transpose(1, 2), kernel, dilation=spacing).transpose(1, 2)


@pytest.mark.parametrize("spacing", [1, 2, 3])
@pytest.mark.parametrize("examples", [1, 3])
@pytest.mark.parametrize("outputs", [1, 4, 5, 14])
def test_it_is_a_dilated_convolution_with_the_same_gradients(spacing, examples, outputs):
    torch.manual_seed(0)
    rows = torch.randn(examples, outputs + 2 * spacing, 5, dtype=torch.float64, requires_grad=True)
    weights = torch.randn(7, 15, dtype=torch.float64, requires_grad=True)
    ours, theirs = spliced_product(rows, weights, spacing), convolution(rows, weights, spacing)
    torch.testing.assert_close(ours, theirs)
    slope = torch.randn_like(ours)
    torch.testing.assert_close(*(torch.autograd.grad(each, (rows, weights), slope) for each in (ours, theirs)))


@pytest.mark.parametrize(("precision", "tolerance"), [(torch.float32, 1e-4), (torch.bfloat16, 0.05)])
def test_rounding_stays_small(precision, tolerance):
    torch.manual_seed(0)
    rows, weights = torch.randn(2, 40, 64), torch.randn(64, 192) / 14
    ours = spliced_product(rows.to(precision), weights.to(precision), 2)
    torch.testing.assert_close(ours.float(), convolution(rows, weights, 2), atol=tolerance, rtol=0)
