"""The steps in which each frame or coefficient depends on the last, which NumPy can't do quickly."""

import numpy as np

from wfst_hybrid.jit import compiled

# The running mean starts as if it had seen 0.6 s of average speech, and forgets over 6 s of speech.
_PRIOR_FRAMES = 60.0
_MEMORY_FRAMES = 600.0
# In natural logs of power: the noise floor rises by 9 dB a second, and speech lies 6.5 to 13 dB above it.
_FLOOR_RISE = 0.02
_SPEECH_MARGIN = 1.5


@compiled
def speech_weights(log_energy: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """From 0 to 1: how far each frame stands out from the noise floor, which is tracked in `floor[0]`."""
    weights = np.empty(len(log_energy), np.float32)
    for frame in range(len(log_energy)):
        floor[0] = min(log_energy[frame], floor[0] + _FLOOR_RISE)
        weights[frame] = min(1.0, max(0.0, (log_energy[frame] - floor[0]) / _SPEECH_MARGIN - 1))
    return weights


@compiled
def subtract_running_mean(rows: np.ndarray, weights: np.ndarray, mean: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Only speech moves the mean, so that a long pause before a command changes nothing. Updates `mean` and `seen`."""
    result = np.empty_like(rows)
    for frame in range(len(rows)):
        seen[0] = min(seen[0] + weights[frame], _MEMORY_FRAMES - _PRIOR_FRAMES)
        rate = weights[frame] / (seen[0] + _PRIOR_FRAMES)
        for index in range(len(mean)):
            mean[index] += rate * (rows[frame, index] - mean[index])
            result[frame, index] = rows[frame, index] - mean[index]
    return result


@compiled
def integrate(rows: np.ndarray, pole: float, state: np.ndarray) -> np.ndarray:
    """y[t] = x[t] + pole * y[t-1], with the last output kept in `state`."""
    result = np.empty_like(rows)
    for frame in range(len(rows)):
        for index in range(len(state)):
            state[index] = rows[frame, index] + pole * state[index]
            result[frame, index] = state[index]
    return result


@compiled
def control_gain(rows: np.ndarray, pole: float, gain: np.ndarray) -> np.ndarray:
    """y = x / g, where g is |y| through a one-pole low-pass filter: steady input comes out as its square root."""
    result = np.empty_like(rows)
    for frame in range(len(rows)):
        for index in range(len(gain)):
            past = pole * gain[index]
            gain[index] = max(1e-6, (past + np.sqrt(past * past + 4 * (1 - pole) * abs(rows[frame, index]))) / 2)
            result[frame, index] = rows[frame, index] / gain[index]
    return result


@compiled
def all_pole_cepstra(autocorrelations: np.ndarray) -> np.ndarray:
    """The cepstrum of the all-pole model of each row, by Levinson's recursion. The first is the log of its gain."""
    frames, size = autocorrelations.shape
    result = np.empty((frames, size), np.float32)
    predictor = np.zeros(size)
    previous = np.zeros(size)
    cepstrum = np.zeros(size)
    for frame in range(frames):
        lags = autocorrelations[frame]
        error = lags[0] * (1 + 1e-6)
        for order in range(1, size):
            residual = lags[order] * 1.0
            for index in range(1, order):
                residual -= predictor[index] * lags[order - index]
                previous[index] = predictor[index]
            reflection = min(0.9999, max(-0.9999, residual / error))
            for index in range(1, order):
                predictor[index] -= reflection * previous[order - index]
            predictor[order] = reflection
            error *= 1 - reflection * reflection
        result[frame, 0] = np.log(error)
        for order in range(1, size):
            cepstrum[order] = predictor[order]
            for index in range(1, order):
                cepstrum[order] += index / order * cepstrum[index] * predictor[order - index]
            result[frame, order] = cepstrum[order]
    return result
