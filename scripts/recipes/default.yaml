# The run of build_default_model.py, for one GPU with 16 cores beside it.
extends: everyday
start_from: default
encoder_options: {channels: [16, 32, 64, 128], depths: [0, 1, 2, 1], hidden_size: 128, dropout: 0.05}
auxiliary_weight: 30.0
batch_size: 32  # new scenes; a step has three times as many replayed ones, and eight times as many collages
steps: 8000
warmup_steps: 100
learning_rate: 3e-3
weight_decay: 0.1
mixed_precision: auto
num_workers: 14
evaluations: 1
validation_scenes: 300
save_steps: 1000
