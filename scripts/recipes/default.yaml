# The run of build_default_model.py. On a GPU, add --set num_workers=14 to mix the scenes.
extends: everyday
start_from: default
encoder_options: {channels: [16, 32, 64, 128], depths: [0, 1, 2, 1], hidden_size: 128, dropout: 0.1}
auxiliary_weight: 3.0
batch_size: 8  # new scenes; twice as many are replayed
steps: 3700
warmup_steps: 150
learning_rate: 2e-3
weight_decay: 0.1
evaluations: 4
validation_scenes: 200
save_steps: 200
