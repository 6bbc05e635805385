"""The paper's equations, against an independent calculation in numpy."""

import numpy as np
import pytest

import dknd_ros

import robots

torch = pytest.importorskip("torch")

from dknd_ros.learning.dknd import fit as onestep  # noqa: E402
from dknd_ros.learning.dknd.losses import Koopman  # noqa: E402
from dknd_ros.model.onestep import LAYERS, lift  # noqa: E402
from dknd_ros.scoring.series import Series  # noqa: E402

T = 40
G, G_NEXT, U, Y = (
    np.random.default_rng(rows + k).normal(size=(rows, T)) for k, rows in enumerate((5, 5, 2, 3))
)
STACKED = np.vstack([G, U])
AB, C = G_NEXT @ np.linalg.pinv(STACKED), Y @ np.linalg.pinv(G)


def koopman():
    return Koopman(*map(torch.tensor, (G, G_NEXT, U, Y)))


def test_the_closed_form_is_the_pseudoinverse():
    np.testing.assert_allclose(koopman().AB, AB, atol=1e-9)
    np.testing.assert_allclose(koopman().C, C, atol=1e-9)


def test_the_fit_loss_sums_over_time():
    A, B = AB[:, :5], AB[:, 5:]
    terms = [
        np.sum((G_NEXT[:, t] - A @ G[:, t] - B @ U[:, t]) ** 2)
        + np.sum((Y[:, t] - C @ G[:, t]) ** 2)
        for t in range(T)
    ]
    assert float(koopman().fit_loss()) == pytest.approx(sum(terms) / (2 * T))


def test_the_noise_loss_is_that_of_theorem_1():
    def f(matrix):
        return np.linalg.norm(matrix, "fro") ** 2

    first = f(np.linalg.inv(STACKED @ STACKED.T)) * ((f(G_NEXT) + f(AB)) * f(G) + f(G_NEXT))
    second = f(np.linalg.inv(G @ G.T)) * f(C) * f(G)
    assert float(koopman().noise_loss()) == pytest.approx((first + second) / (2 * T))


def test_training_lowers_the_loss_and_numpy_lifts_as_torch_does():
    y, u, _ = robots.linear(100)
    network, inputs = onestep.build_network(2, 4, seed=0), torch.tensor(y).float()

    def loss():
        lifted = network(inputs).detach().double().T
        terms = Koopman(
            lifted[:, :-1], lifted[:, 1:], torch.tensor(u[:-1].T), torch.tensor(y[:-1].T)
        )
        return terms.fit_loss() + terms.noise_loss()

    before = loss()
    arrays = onestep.train(network, Series([(y, u)], []), np.arange(99), lambda _: True, epochs=100)
    assert loss() < before / 2
    z, _ = lift([arrays[name] for name in LAYERS], y, [])
    np.testing.assert_allclose(z[:, :4], network(inputs).detach(), atol=1e-5)
    expected = z[1:].T @ np.linalg.pinv(np.vstack([z[:-1].T, u[:-1].T]))
    np.testing.assert_allclose(np.hstack([arrays["A"], arrays["B"]]), expected, atol=1e-7)


def test_dknd_predicts_the_linear_system_and_can_be_refitted():
    episodes = [robots.linear(300)[:2]]
    model = dknd_ros.fit(episodes, 1.0, method="dknd", time_budget=0)
    assert robots.relative_error(model, robots.linear(300, seed=1)) < 0.7
    again = dknd_ros.fit(episodes, 1.0, method="dknd", seed=1, warm_start=model, time_budget=0)
    np.testing.assert_allclose(again.arrays["layer2"], model.arrays["layer2"])
