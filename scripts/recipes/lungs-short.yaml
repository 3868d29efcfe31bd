# For comparing methods: an eighth of the steps, with regularisation as light as so short a run needs.
extends: lungs
encoder_options: {num_bands: 32, max_frequency: 1200, level_exponent: 0.25, dropout: 0.1}
speed_fraction: 0.1
mask_probability: 0
warp_probability: 0
weight_decay: 0.05
ema_decay: 0
steps: 300
evaluations: 1
