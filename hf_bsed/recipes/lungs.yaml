# Stethoscope recordings at 8 kHz with breaths of about a second (SPRSound).
encoder: light
encoder_options: {num_bands: 32, max_frequency: 1200, level_exponent: 0.25, dropout: 0.2}
sampling_rate: 8000
frame_length: 0.04
window_length: 10.0
boundary_loss_weight: 7
iou_loss_weight: 0.1
speed_fraction: 0.2
mask_probability: 0.5
warp_probability: 0.5
weight_decay: 0.2
ema_decay: 0.998
steps: 2400
evaluations: 4
