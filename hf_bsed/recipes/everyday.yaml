# Scenes mixed from isolated clips, for a few dozen everyday sounds.
scenes: true
sampling_rate: 16000
frame_length: 0.04
window_length: 10.0
encoder: light
encoder_options: {channels: [16, 32, 64, 128], depths: [0, 1, 2, 1], hidden_size: 128, dropout: 0.2}
proposal_hidden_size: 20
boundary_loss_weight: 25
iou_loss_weight: 0.2
validation_fraction: 0.1
validation_scenes: 500
filter_probability: 0.5
mask_probability: 0.5
warp_probability: 0.3
warp_fraction: 0.12
steps: 5600
warmup_steps: 150
optimizer: muon
learning_rate: 3e-3
weight_decay: 0.2
ema_decay: 0.998
evaluations: 14
