# The first run of build_default_model.py. On a GPU, add --set num_workers=14 to mix the scenes.
extends: everyday
encoder_options: {channels: [16, 32, 64, 128], depths: [0, 1, 2, 2], hidden_size: 128, dropout: 0.15}
auxiliary_weight: 5.0
batch_size: 64
steps: 2272
warmup_steps: 80
learning_rate: 4e-3
weight_decay: 0.1
ema_decay: 0.996
evaluations: 1
save_steps: 200
mixed_precision: auto
