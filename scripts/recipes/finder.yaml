# The run of build_finder.py.
encoder: light
encoder_options: {level_exponent: 0.25, num_bands: 64, dropout: 0.05}
sampling_rate: 32000
frame_length: 0.02
window_length: 5.0
boundary_loss_weight: 25
iou_loss_weight: 0.05
proposal_hidden_size: 16
proposal_fitting: false
validation_fraction: 0.04
speed_fraction: 0.15
paste_probability: 0
filter_probability: 0.5
mask_probability: 0
weight_decay: 0.05
ema_decay: 0.998
batch_size: 16
steps: 3600
evaluations: 3
collar: 0.05
