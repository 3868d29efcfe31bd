"""Turns speech into song: each note holds one syllable's spectral envelope over a sung pitch."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks, istft, stft

from ..clip import RATE
from ..inputs import Rng
from .midi import Note
from .parts import Wave, harmonics, reverberate, times, wander

_SIZE, _HOP = 512, 128
_REACH = 11  # frames of a syllable on each side of its loudest


def sing(speech: Wave, melody: Sequence[Note], seconds: float, rng: Rng) -> Wave:
    spoken = np.abs(stft(speech, nperseg=_SIZE, noverlap=_SIZE - _HOP)[2])
    cepstra = np.fft.irfft(np.log(uniform_filter1d(spoken, 5, axis=0).clip(0) + 1e-6), axis=0)
    cepstra[32:-31] = 0
    envelopes = np.exp(np.fft.rfft(cepstra, axis=0).real)
    loudness = spoken[10:80].sum(0)[_REACH:-_REACH]
    syllables = find_peaks(loudness, height=0.25 * loudness.max(), distance=16)[0] + _REACH

    t = times(seconds)
    sung = np.searchsorted([note.start for note in melody], t, "right").clip(1) - 1
    keys = uniform_filter1d(np.array([float(note.key) for note in melody])[sung], int(rng.uniform(0.04, 0.1) * RATE))
    held = ((t - np.array([note.start for note in melody])[sung]) / 0.4).clip(0, 1)
    keys += held * rng.uniform(0.1, 0.6) * np.sin(2 * np.pi * rng.uniform(4.8, 6.5) * t) + 0.12 * wander(rng, len(t), 9)
    source = harmonics(440 * 2 ** ((keys - 69) / 12), np.ones(45)) + rng.normal(size=len(t)) * 0.3
    spectra = stft(source, nperseg=_SIZE, noverlap=_SIZE - _HOP)[2]

    gains = np.zeros(spectra.shape)
    for index, note in enumerate(melody):
        first, peak = int(note.start * RATE / _HOP), syllables[index % len(syllables)]
        count = min(int(note.seconds * RATE / _HOP), gains.shape[1] - first)
        if count > 3:
            frames = np.interp(np.linspace(0, 1, count), [0, 0.2, 0.8, 1], [-_REACH, -1, 2, _REACH])
            gains[:, first : first + count] = envelopes[:, peak + frames.round().astype(int)] / loudness[peak - _REACH]
    voice = istft(spectra * uniform_filter1d(gains, 3, axis=1), nperseg=_SIZE, noverlap=_SIZE - _HOP)[1][: len(t)]
    return reverberate(voice, rng, rng.uniform(0.5, 2), rng.uniform(0.15, 0.6))
