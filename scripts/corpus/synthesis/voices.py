"""Short, everyday utterances from Piper's public-domain voices, some raised to a child's pitch.

LibriSpeech is all long sentences read aloud by adults. Piper draws its own noise, so these clips vary between builds.
"""

from collections.abc import Iterator

import numpy as np
from huggingface_hub import hf_hub_download

from hf_bsed.audio.sources import read_audio
from hf_bsed.detection.backends.onnx import import_onnxruntime

from ..clip import BY_SYNTHESIS, RATE, Clip, Origin, at_peak
from ..inputs import Inputs

#: Each voice's path among rhasspy/piper-voices, and its number of clips.
_VOICES = {
    "en/en_US/john/medium/en_US-john-medium": 70,
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium": 70,
    "en/en_GB/cori/high/en_GB-cori-high": 20,
}
_PHRASES = [
    "Yeah.",
    "No!",
    "Okay.",
    "Oh, wow!",
    "Hey!",
    "What?",
    "Hello?",
    "Uh, right.",
    "Come on!",
    "Look at that!",
    "Good boy!",
    "Thank you.",
    "Wait, wait, wait.",
    "Are you ready?",
    "Here we go.",
    "Oh my goodness!",
    "I don't know.",
    "Is it recording?",
    "Mummy, look!",
    "Three, two, one, go!",
    "Where did you put it?",
    "That was really loud.",
    "Can you hear me now?",
    "Um, so, this is the kitchen.",
    "Stop it!",
    "Bye bye!",
    "Hi everyone, welcome back.",
    "Let me show you how it works.",
    "Well, I mean, it depends.",
    "Who's there?",
    "Bless you.",
    "Please leave the building by the nearest exit.",
    "Dinner's ready!",
    "I want that one!",
    "What's the matter, sweetie?",
    "You just press this button here.",
    "See you tomorrow, then.",
    "Sorry, say that again?",
    "Watch out!",
    "It's half past six.",
]


def clips(inputs: Inputs) -> Iterator[Clip]:
    try:
        import_onnxruntime()
        from piper import PiperVoice, SynthesisConfig
    except ImportError as error:
        raise ImportError("The voices need Piper: pip install piper-tts") from error
    for path, count in _VOICES.items():
        model, config = (hf_hub_download("rhasspy/piper-voices", path + end) for end in (".onnx", ".onnx.json"))
        voice, name = PiperVoice.load(model, config), path.rsplit("/", 1)[1]
        for number in range(count):
            rng = inputs.rng(name, number)
            raised = rng.uniform(1.25, 1.55) if rng.random() < 0.4 else rng.uniform(0.85, 1.15)
            manner = SynthesisConfig(length_scale=raised * rng.uniform(0.75, 1.15), noise_scale=rng.uniform(0.5, 1))
            parts = []
            for phrase in rng.choice(_PHRASES, rng.integers(1, 4)):
                parts += [chunk.audio_float_array for chunk in voice.synthesize(str(phrase), manner)]
                parts.append(np.zeros(int(rng.uniform(0.05, 0.7) * voice.config.sample_rate), np.float32))
            spoken = {
                "array": np.concatenate(parts),
                "sampling_rate": int(round(voice.config.sample_rate * raised, -2)),
            }
            origin = Origin("synthesis", f"piper-{name}-{number // 8}", f"Piper's voice {name}", "Public-Domain")
            kind = "raised voice" if raised > 1.2 else "voice"
            yield Clip(
                f"{name}-{number}", at_peak(read_audio(spoken, RATE)), "event", origin, kind, BY_SYNTHESIS, "Speech"
            )
