import pytest

torch = pytest.importorskip("torch")

from wfst_hybrid.training.networks.descent import Muon, whitening  # noqa: E402


def orthogonalised(matrix):
    """The direction of Muon's first step, as long as an orthogonal matrix."""
    weights = torch.zeros_like(matrix, requires_grad=True)
    weights.grad, optimiser = matrix, Muon([weights], 0.0)
    optimiser.param_groups[0]["lr"] = 1.0
    optimiser.step()
    return -weights.detach() / (0.2 * max(matrix.shape) ** 0.5)


@pytest.mark.parametrize("size", [(6, 20), (20, 6)])
@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_it_gives_the_polar_factor_at_any_scale(size, scale):
    torch.manual_seed(0)
    matrix = torch.randn(size)
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    torch.testing.assert_close(orthogonalised(scale * matrix), left @ right, atol=1e-3, rtol=0)


def test_directions_without_a_gradient_stay_still():
    assert not orthogonalised(torch.zeros(3, 4)).any()
    matrix = torch.outer(torch.arange(1.0, 5), torch.arange(1.0, 7))
    values = torch.linalg.svdvals(whitening(matrix) @ matrix / matrix.norm())
    torch.testing.assert_close(values, torch.tensor([1.0, 0, 0, 0]), atol=1e-3, rtol=0)


def test_its_steps_follow_those_of_torch():
    """torch's iteration leaves singular values between about 0.7 and 1.2, so the two agree only roughly."""
    torch.manual_seed(0)
    matrices = [torch.zeros(16, 48, requires_grad=True) for _ in range(2)]
    optimisers = Muon(matrices[:1], 0.1), torch.optim.Muon(matrices[1:], adjust_lr_fn="match_rms_adamw")
    for gradient in torch.randn(25, 16, 48):
        for matrix, optimiser in zip(matrices, optimisers, strict=True):
            matrix.grad, optimiser.param_groups[0]["lr"] = gradient.clone(), 0.01
            optimiser.step()
    assert (matrices[0] - matrices[1]).norm() < 0.25 * matrices[1].norm()


def test_the_solver_is_first_called_before_any_thread_can_step(monkeypatch):
    callers = []
    solve = torch.linalg.eigh
    monkeypatch.setattr(torch.linalg, "eigh", lambda matrix: callers.append(matrix.device) or solve(matrix))
    matrix = torch.zeros(3, 4)
    Muon([matrix], 0.0)
    assert callers == [matrix.device]
