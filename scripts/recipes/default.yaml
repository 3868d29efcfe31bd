# The run of build_default_model.py, for two cores. `--set minutes=N` fits it into a given time.
extends: everyday
start_from: default
encoder_options: {channels: [16, 32, 64, 128], depths: [0, 1, 2, 1], hidden_size: 128, dropout: 0.05}
auxiliary_weight: 10.0
iou_loss_weight: 0.1  # the other losses are means over labels, of which there are twice as many
batch_size: 4  # new scenes; with replays and collages a step has nine times as many windows
steps: 4400
warmup_steps: 100
learning_rate: 2e-3
weight_decay: 0.1
mixed_precision: auto  # set bf16 on a CPU that has it
num_workers: 0
evaluations: 1
validation_scenes: 100
save_steps: 100
