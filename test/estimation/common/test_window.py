import numpy as np
import pytest

from gnss_integrity_nodes.estimation.common.window import Window, linear_factor, nonlinear_factor

ONE = np.eye(1)


def measurement(key, value):
    return linear_factor([(key, ONE)], np.array([value], float))


def next_variable(window, start=0.0):
    window.advance()
    return window.new_variable(np.array([start]))


@pytest.mark.parametrize("epochs", [1, 2, 5])
def test_marginalising_loses_nothing_of_a_linear_chain(epochs):
    window, previous, mean, variance = Window(epochs), None, 0.0, 1e12
    for value in np.random.default_rng(0).normal(0, 5, 20):
        key = next_variable(window, start=7.0)
        window.add(measurement(key, value))
        if previous is not None:
            window.add(linear_factor([(previous, -2 * ONE), (key, 2 * ONE)], np.zeros(1)))
        window.solve()
        gain = (variance + 0.25) / (variance + 1.25)  # a Kalman filter
        previous, mean, variance = key, mean + gain * (value - mean), gain
        assert window.value(key) == pytest.approx([mean], abs=1e-6)
        assert window.covariance(key)[0, 0] == pytest.approx(variance)


def test_the_window_holds_its_epochs_and_what_is_kept():
    window, keys = Window(3), []
    kept = window.new_variable(np.zeros(1))
    window.add(measurement(kept, -1))
    for value in range(8):  # each has a prior and nothing else
        keys.append(next_variable(window))
        window.add(measurement(keys[-1], value))
        window.keep(kept)
        window.solve()
    assert [window.value(key)[0] for key in [kept, *keys[-3:]]] == pytest.approx([-1, 5, 6, 7])
    with pytest.raises((IndexError, RuntimeError)):
        window.value(keys[-4])


def test_factors_can_be_taken_back_before_and_after_a_solve():
    window = Window(3)
    key = next_variable(window)
    window.add(measurement(key, 0))
    window.remove(window.add(measurement(key, 100)))
    slot = window.add(measurement(key, 2))
    for value in (4, 6, 8):  # freed places are used again
        window.solve()
        assert window.value(key) == pytest.approx([value / 2 - 1])
        slot = window.replace(slot, measurement(key, value))
    window.remove(slot)
    window.solve()
    assert window.value(key) == pytest.approx([0])


def test_a_nonlinear_factor_converges_over_several_solves():
    window = Window(2)
    key = next_variable(window, start=1.0)
    window.add(nonlinear_factor([key], 1, lambda x: (x**2 - 9, [np.diag(2 * x)])))
    for _ in range(6):
        window.solve()
    assert window.value(key) == pytest.approx([3], abs=1e-3)


def test_an_indeterminate_system_raises():
    window = Window(2)
    keys = next_variable(window), window.new_variable(np.zeros(1))
    window.add(linear_factor([(keys[0], ONE), (keys[1], -ONE)], np.ones(1)))
    with pytest.raises(RuntimeError):
        window.solve()
        window.value(keys[0])


def test_the_joint_covariance_is_the_inverse_of_the_information():
    window = Window(3, stiff=True)
    keys = [next_variable(window), window.new_variable(np.zeros(1)), window.new_variable(np.zeros(1))]
    design = np.array([[1.0, 2, 0], [0, 1, -1], [3, 0, 1], [1, 1, 1]])
    window.add(linear_factor(list(zip(keys, design.T[:, :, None], strict=True)), np.ones(4)))
    taken_back = window.add(measurement(keys[0], 5))
    window.solve()
    window.remove(taken_back)
    window.solve()
    assert window.joint_covariance(keys[::-2]) == pytest.approx(np.linalg.inv(design.T @ design)[::-2, ::-2])
