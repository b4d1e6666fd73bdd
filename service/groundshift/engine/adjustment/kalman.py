"""The two operations from which a Kalman filter with scalar updates is built."""

from groundshift_streams.jit import Floats, kernel


@kernel
def reset_state(
    state: Floats, covariance: Floats, index: int, value: float, variance: float
) -> None:
    state[index] = value
    for other in range(len(state)):
        covariance[index, other] = covariance[other, index] = 0.0
    covariance[index, index] = variance


@kernel
def absorb(
    state: Floats, covariance: Floats, gain: Floats, size: int, innovation: float, variance: float
) -> None:
    """Update the first `size` states. `gain` is covariance times design row."""
    inverse = 1.0 / variance
    for row in range(size):
        if gain[row] != 0.0:
            state[row] += gain[row] * inverse * innovation
            own, factor = covariance[row], gain[row]
            for column in range(size):
                own[column] -= factor * gain[column] * inverse
