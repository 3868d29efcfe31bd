"""Alarms, telephones, doorbells, sirens and horns, and plain tones and noises that are none of these."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..clip import BY_SYNTHESIS, RATE, Clip, Span, at_peak
from ..inputs import Inputs, Rng
from ..labels import ALARM, HORN, PHONE
from .parts import (
    Wave,
    add,
    fade,
    generated,
    harmonics,
    high_pass,
    in_room,
    log_uniform,
    low_pass,
    modes,
    times,
    wander,
)

#: A dry sound and its spans. Without spans, the label's rule finds them.
Made = tuple[Wave, list[Span]]


def _timbre(rng: Rng, slope: float) -> Wave:
    """The harmonics of a small loudspeaker: uneven, and often with weak even ones."""
    numbers = np.arange(1.0, 61)
    return numbers**-slope * rng.lognormal(0, 0.6, 60) * np.where(numbers % 2, 1, rng.choice([0.05, 0.3, 1]))


def _beep(rng: Rng, seconds: float, hertz: float, timbre: Wave, chirp: float = 0.0) -> Wave:
    t = times(seconds)
    pitch = hertz * (1 + chirp * np.exp(-t / 0.03) + 0.001 * wander(rng, len(t), 20))
    return fade(harmonics(pitch, timbre), 0.003, 0.004)


def _repeat(rng: Rng, unit: Wave, pauses: Sequence[float], longest_pause: float = 1.6) -> Made:
    """`unit` over and over, with `pauses` in turn between. A pause of more than `longest_pause` ends a span."""
    length, seconds = len(unit) / RATE, rng.uniform(4, 10)
    wave, start, spans = np.zeros(int((seconds + length + 0.5) * RATE)), 0.05, list[Span]()
    for count in range(1000):
        add(wave, unit, start)
        joined = spans and start - spans[-1][1] <= longest_pause
        spans.append((spans.pop()[0] if joined else start, start + length))
        start += length + pauses[count % len(pauses)]
        if start > seconds:
            break
    return wave[: int((spans[-1][1] + 0.4) * RATE)], spans


def smoke_alarm(rng: Rng) -> Made:
    """A piezo horn: three long beeps, four short ones, or without a break."""
    on, pauses = [(0.5, [0.5, 0.5, 1.5]), (0.55, [0.3, 0.3, 1.2]), (0.1, [0.1, 0.1, 0.1, 1.5])][rng.integers(3)]
    if rng.random() < 0.45:
        on, pauses = log_uniform(rng, 0.08, 0.6), [log_uniform(rng, 0.04, 0.4)]
    unit = _beep(rng, on * rng.uniform(0.9, 1.1), rng.uniform(2700, 3700), _timbre(rng, 2.5), rng.normal(0, 0.02))
    if rng.random() < 0.3:
        unit = unit * (1 + 0.8 * np.sin(2 * np.pi * rng.uniform(20, 150) * np.arange(len(unit)) / RATE))
    return _repeat(rng, unit, pauses)


def alarm_clock(rng: Rng) -> Made:
    on = log_uniform(rng, 0.04, 0.25)
    unit = _beep(rng, on, log_uniform(rng, 800, 4200), _timbre(rng, rng.uniform(0.7, 2.5)))
    return _repeat(
        rng, unit, [on * rng.uniform(0.5, 1.3)] * int(rng.choice([0, 1, 2, 3, 3, 3])) + [rng.uniform(0.2, 0.7)]
    )


def beeps(rng: Rng) -> Made:
    """An appliance, a timer or a reversing lorry."""
    hertz, timbre, on = log_uniform(rng, 600, 4000), _timbre(rng, rng.uniform(1, 3)), log_uniform(rng, 0.1, 0.8)
    steps = [1.0] if rng.random() < 0.7 else [1.0, rng.uniform(0.7, 1.35)]
    return _repeat(
        rng, np.concatenate([_beep(rng, on, hertz * s, timbre) for s in steps]), [log_uniform(rng, 0.1, 0.9)]
    )


def buzzer(rng: Rng) -> Made:
    """A fire horn or klaxon: a low buzz through a resonant horn."""
    hertz = log_uniform(rng, 100, 600)
    resonance = np.exp(-(np.log(hertz * np.arange(1, 61) / log_uniform(rng, 700, 3200)) ** 2) / rng.uniform(0.1, 1.5))
    steady = rng.random() < 0.3
    on = rng.uniform(2, 6) if steady else rng.uniform(0.2, 0.9)
    unit = _beep(rng, on, hertz, _timbre(rng, 0.3) * (resonance + 0.03), -rng.uniform(0, 0.1))
    unit = unit * (1 + rng.uniform(0, 0.5) * wander(rng, len(unit), 900))
    return _repeat(rng, unit, [8.0] if steady else [0.5, 0.5, 1.5] if rng.random() < 0.4 else [rng.uniform(0.15, 0.6)])


def sounder(rng: Rng) -> Made:
    """An evacuation or burglar alarm: whoops, or a fast sweep above a siren's pitch."""
    whoop = rng.random() < 0.4
    t = times(rng.uniform(0.5, 3) if whoop else log_uniform(rng, 0.08, 0.5))
    low = rng.uniform(400, 900) if whoop else rng.uniform(1500, 2800)
    ramp = t / t[-1] if whoop or rng.random() < 0.7 else 1 - t / t[-1]
    unit = harmonics(low * (1 + ramp * rng.uniform(0.2, 1.2 if whoop else 0.6)), _timbre(rng, 1.2))
    return _repeat(rng, fade(unit, 0.002, 0.002), [rng.uniform(0.15, 0.5) if whoop else 0.0])


def _bell(rng: Rng, seconds: float, hertz: float, gongs: int, rate: float) -> Wave:
    """Gongs that a clapper strikes in turn, `rate` times a second."""
    ratios, decay = np.array([1, 1.01, 2.3, 2.7, 3.9, 4.9, 5.6, 7.1]), rng.uniform(0.1, 0.4)
    strikes = []
    for gong in range(gongs):
        partials = hertz * (1 + gong * rng.uniform(0.1, 0.3)) * ratios * rng.normal(1, 0.03, 8)
        strike = modes(1.0, partials, decay / ratios**0.5, rng.lognormal(0, 0.8, 8))
        strikes.append(strike + rng.normal(size=RATE) * np.exp(-times(1.0) / 0.004) * 2)
    wave = np.zeros(int((seconds + 0.4) * RATE))
    for count in range(int(seconds * rate)):
        add(wave, strikes[count % gongs] * rng.uniform(0.6, 1), count / rate + rng.uniform(0, 0.003))
    return fade(wave, 0.001, 0.2)


def alarm_bell(rng: Rng) -> Made:
    """A fire bell or a wind-up clock, which ring on where a telephone pauses."""
    wave = _bell(rng, rng.uniform(4, 9), log_uniform(rng, 600, 2800), int(rng.integers(1, 3)), rng.uniform(12, 45))
    return wave, [(0.0, len(wave) / RATE - 0.1)]


def telephone(rng: Rng) -> Made:
    on, pauses = [(2.0, [3.0]), (1.0, [3.0]), (1.3, [2.0]), (0.4, [0.2, 2.0])][rng.integers(4)]
    if rng.random() < 0.45:
        unit = _bell(rng, on, rng.uniform(800, 1700), 2, rng.uniform(32, 50))
        return _repeat(rng, unit, [max(pause - 0.4, 0) for pause in pauses], 0.6)
    steps = log_uniform(rng, 600, 1800) * rng.uniform(1.15, 1.35) ** np.arange(rng.integers(2, 4))
    pitch = steps[(times(on) * rng.uniform(18, 40)).astype(int) % len(steps)]
    return _repeat(rng, fade(harmonics(pitch, _timbre(rng, rng.uniform(0.7, 2))), 0.003, 0.01), pauses, 0.6)


def doorbell(rng: Rng) -> Made:
    """Chime bars or their electronic imitation: mostly a falling third, at times the Westminster quarters."""
    tunes = [
        [0, -4],
        [0, -4],
        [0, -3],
        [0, -4, 0, -4],
        [0, -5],
        [0, -4, -7],
        [0, -4, -2, -9],
        [0, -4, -2, -9, -9, -2, 0, -4],
    ]
    notes, hertz, step = tunes[rng.integers(len(tunes))], rng.uniform(550, 1000), rng.uniform(0.25, 0.75)
    bars, decay = rng.random() < 0.6, rng.uniform(0.25, 0.8)
    ratios = np.array([1, 2.76, 5.4, 8.93] if bars else [1, 2, 3, 5, 7])
    weights = rng.lognormal(0, 0.7, len(ratios)) / ratios ** rng.uniform(0.5, 1.5)
    wave = np.zeros(int((len(notes) * step + 3 * decay) * RATE))
    for count, note in enumerate(notes):
        strike = modes(4, hertz * 2 ** (note / 12) * ratios, decay / ratios ** (0.7 * bars), weights)
        strike += bars * rng.normal(size=len(strike)) * np.exp(-times(4) / 0.006) * 0.3
        add(wave, strike, 0.03 + count * step)
    return fade(wave, 0.001, 0.2), []


def siren(rng: Rng) -> Made:
    t, low = times(rng.uniform(5, 10)), rng.uniform(400, 750)
    kind, start = rng.integers(4), rng.random()
    if kind == 0:  # two tones
        pitch = low * np.where((t / rng.uniform(0.8, 1.6) + start) % 1 < 0.5, 1, rng.uniform(1.2, 1.4))
    else:  # a yelp or a wail
        cycle = (t / (rng.uniform(0.2, 0.45) if kind == 1 else rng.uniform(3, 9)) + start) % 1
        pitch = low * (1 + rng.uniform(0.8, 1.4) * np.sin(np.pi * cycle ** rng.uniform(0.6, 1)) ** 0.7)
    pitch = pitch * (1 - rng.uniform(0, 0.05) * np.tanh(t - rng.uniform(0, t[-1])))
    wave = harmonics(pitch, _timbre(rng, rng.uniform(1, 2.5))[:10]) * np.exp(0.3 * wander(rng, len(t), 2))
    return wave, [(0.0, float(t[-1]))]


def horn(rng: Rng) -> Made:
    hertz, timbre, on = rng.uniform(280, 480), rng.lognormal(0, 0.7, 16), log_uniform(rng, 0.15, 1.8)
    steps = [1.0, rng.uniform(1.17, 1.28)][: rng.choice([1, 2, 2])]
    unit = low_pass(
        sum((_beep(rng, on, hertz * s, timbre, -0.04) for s in steps), times(on) * 0), rng.uniform(1500, 4000)
    )
    wave, spans = _repeat(rng, fade(unit, 0.015, 0.03), [rng.uniform(0.25, 0.8)], 0.2)
    spans = spans[: rng.integers(1, 4)]
    return np.pad(wave[: int(spans[-1][1] * RATE)], (0, RATE // 3)), spans


def tone(rng: Rng) -> Made:
    """A steady test tone or whine."""
    return _beep(rng, rng.uniform(3, 6), log_uniform(rng, 80, 7000), _timbre(rng, 4)), []


def hum(rng: Rng) -> Made:
    """Mains hum, with the air of a fan."""
    wave = _beep(rng, 6, rng.choice([50, 60, 100, 120]), _timbre(rng, rng.uniform(0.8, 2)))
    air = high_pass(low_pass(rng.normal(size=len(wave)), log_uniform(rng, 300, 7000), 1), 40)
    return wave / wave.std() + air / air.std() * log_uniform(rng, 0.05, 4), []


#: Each generator's label (or role, for a sound without one) and number of clips.
_GENERATORS: list[tuple[Callable[[Rng], Made], str, int]] = [
    (smoke_alarm, ALARM, 60),
    (alarm_clock, ALARM, 40),
    (beeps, ALARM, 30),
    (buzzer, ALARM, 40),
    (sounder, ALARM, 30),
    (alarm_bell, ALARM, 20),
    (telephone, PHONE, 60),
    (doorbell, "Doorbell", 80),
    (siren, "Siren", 30),
    (horn, HORN, 30),
    (tone, "other", 25),
    (hum, "background", 30),
]


def clips(inputs: Inputs) -> Iterator[Clip]:
    for make, target, count in _GENERATORS:
        role, label = (target, "") if target in ("other", "background") else ("event", target)
        for number in range(count):
            name = f"{make.__name__}-{number}"
            wave, spans = make(rng := inputs.rng(name))
            # Groups are drawn equally often, so clips share one: generated sounds must not swamp recorded ones.
            origin = generated(f"{make.__name__}-{number // (2 if label == ALARM else 3)}")
            yield Clip(name, at_peak(in_room(wave, rng)), role, origin, make.__name__, BY_SYNTHESIS, label, spans)
