# Stethoscope recordings at 8 kHz with breaths of about a second (SPRSound).
encoder: light
encoder_options: {num_bands: 32, max_frequency: 1200, level_exponent: 0.25}
sampling_rate: 8000
frame_length: 0.04
window_length: 10.0
boundary_loss_weight: 7
iou_loss_weight: 0.1
speed_fraction: 0.1
steps: 1800
