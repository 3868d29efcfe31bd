"""The text of the model card, which `building.py` fills in."""

CARD = """# The boundary network

A classifier such as BirdNET or YAMNet says what it hears in each of its windows, and this network says when. It knows
no classes. For each label it gives *parts*, such as notes and coughs, and *wholes*, such as songs and bouts. hf-bsed
runs it with any classifier:

```bash
hf-bsed detect recording.wav --model birdnet
```

It has {weights:,} weights, and hears from 30 Hz to 12 kHz in frames of 20 ms. It ends in the RED layer and a proposal
network of Schmid et al., "Sound Event Detection with Boundary-Aware Optimization and Inference". hf-bsed's
`docs/boundary-model.md` has the method, and its results beside those of each classifier alone.

## Data and credits

It learned from {scenes:,} scenes, mixed from generated songs and from the recordings below, whose authors are named in
CREDITS.txt. The recordings' times are rule-labelled. The classifier was simulated, so no classifier's weights or
outputs went into it. ESC-50 as a collection is CC BY-NC; only those of its clips were used whose own licence on
Freesound is CC0 or CC BY.

| Source | Minutes | Licence |
| --- | ---: | --- |
{sources}

## Limits

- It can only time what the classifier names, and it does not correct a wrong name.
- Two individuals of one label that overlap are one event.
- Where two sources sound throughout the same windows, it may give a label the times of both.
- People differ on where one song or call ends. It mostly joins notes that are less than half a second apart.
- The real animals that it has heard are farm animals, crows, frogs and about twenty species of Yellowstone.
"""
