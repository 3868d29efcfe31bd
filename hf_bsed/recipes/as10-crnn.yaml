# The paper's CRNN on AS-Strong-10, from scratch. The other as10 recipes extend this one.
# "ours" marks a value that the paper does not give.
encoder: crnn
sampling_rate: 16000
window_length: 10.0
frame_length: 0.04            # ours; the DCASE baseline has 0.064
classes:                      # ours: each class's AudioSet labels; list child labels here to fold them in
  Alarm: [Alarm]
  Bark: [Bark]
  Cough: [Cough]
  Explosion: [Explosion]
  Gunshot: ["Gunshot, gunfire"]
  Laughter: [Laughter]
  Screaming: [Screaming]
  Vehicle horn: ["Vehicle horn, car horn, honking, toot"]
  Whispering: [Whispering]
  Whistling: [Whistling]
validation_fraction: 0.2
proposal_network: per_class
proposal_hidden_size: 32
proposal_fitting: false
proposal_learning_rate: 1e-3
boundary_loss_weight: 100
iou_loss_weight: 1.0          # ours; the paper tunes it over 0.5, 1, 2 and 4
max_events: 15
optimizer: adamw
learning_rate: 1e-3           # ours; the paper tunes it for each model
weight_decay: 1e-3
batch_size: 128
epochs: 100
warmup_steps: 1000
max_grad_norm: 1.0            # ours
gain_db: 0
mixstyle_probability: 0.3     # ours: PretrainedSED's probabilities
filter_probability: 0.8       # ours
mixed_precision: auto         # ours
evaluations: 20
save_steps: 500
num_workers: 8
