# Stethoscope recordings at 8 kHz with breaths of about a second (SPRSound).
encoder: light
encoder_options: {num_bands: 32, max_frequency: 2000}
sampling_rate: 8000
frame_length: 0.04
window_length: 10.0
iou_loss_weight: 0.5
boundary_loss_weight: 50
steps: 1000
evaluations: 3
