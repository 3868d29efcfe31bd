# What build_default_model.py trains, on a GPU with about 16 processor cores to mix the scenes.
extends: everyday
encoder_options: {channels: [16, 32, 64, 128], depths: [0, 1, 2, 2], hidden_size: 128, dropout: 0.15}
auxiliary_weight: 5.0
batch_size: 64
steps: 10000
weight_decay: 0.1
ema_decay: 0.999
evaluations: 5
save_steps: 500
mixed_precision: auto
