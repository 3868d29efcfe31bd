# The training stage of build_default_model.py. `--set minutes=N` fits it into a given time.
encoder: light
encoder_options: {channels: [16, 32, 64, 96], depths: [0, 0, 2, 1], hidden_size: 128, dropout: 0.0}
sampling_rate: 16000
window_length: 10.0
frame_length: 0.04
proposal_network: shared
proposal_hidden_size: 16
max_events: 15
boundary_loss_weight: 25
iou_loss_weight: 0.1  # the other losses are means over labels, of which there are many
auxiliary_weight: 10.0
filter_probability: 0.5
mask_probability: 0.4
warp_probability: 0.25
warp_fraction: 0.12
batch_size: 24  # pairs of windows
steps: 4600
warmup_steps: 100
optimizer: muon
learning_rate: 2e-3
head_learning_rate: 2e-3
weight_decay: 0.1
ema_decay: 0.998
mixed_precision: "no"  # bf16 is quicker on a processor that has it
evaluations: 24
save_steps: 250
