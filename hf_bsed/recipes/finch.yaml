# Birdsong at 32 kHz with syllables of 50 to 120 ms (BirdsongRecognition).
encoder: light
sampling_rate: 32000
frame_length: 0.01
window_length: 2.5
boundary_loss_weight: 100
iou_loss_weight: 0.05
speed_fraction: 0
paste_probability: 0
mask_probability: 0
weight_decay: 0.05
ema_decay: 0
collar: 0.01
batch_size: 8
steps: 400
evaluations: 2
