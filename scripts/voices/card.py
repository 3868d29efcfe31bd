"""The text of the model card, which `boundaries/building.py` fills in."""

CARD = """# The voice network

It gives any stretch of sound a *voiceprint*: 64 numbers that come out alike for the calls of one kind of source, even
where they differ in pitch, tempo, level and noise. It knows no classes. hf-bsed uses it to find more sounds like a few
examples:

```bash
hf-bsed train examples.csv --examples --audio-dir field --output wren
```

It has {weights:,} weights, and hears from 30 Hz to 12 kHz, with about 1.5 s on each side of a moment. hf-bsed's
`docs/method.md` has the method, and `docs/benchmarks.md` its results beside those of template matching.

## Data and credits

It learned from {scenes:,} scenes, mixed from generated songs and from the recordings below, whose authors are named in
CREDITS.txt. The recordings' times are rule-labelled. No classifier's weights or outputs went into it. ESC-50 as a
collection is CC BY-NC; only those of its clips were used whose own licence on Freesound is CC0 or CC BY.

| Source | Minutes | Licence |
| --- | ---: | --- |
{sources}

## Limits

- Most of what it has heard is generated. It tells similar birds apart far less well than BirdNET's embeddings do.
- The notes of one song come out alike, so it does little to tell them from one another.
- It is not made to recognise people or individual animals.
"""
