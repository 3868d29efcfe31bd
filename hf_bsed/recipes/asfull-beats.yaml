# The paper's BEATs on all 447 classes of AudioSet Strong. The paper follows PretrainedSED here;
# "theirs" marks a value taken from that project's code, and "ours" one that neither gives.
encoder: beats
start_from: audioset-beats-weak
validation_fraction: 0
proposal_network: single
proposal_hidden_size: 256
proposal_fitting: false
proposal_learning_rate: 1e-3  # ours; the paper gives this rate for the per-class networks
boundary_loss_weight: 100
iou_loss_weight: 1.0          # ours
max_events: 15
epochs: 70
optimizer: adamw
learning_rate: 7e-5           # theirs
weight_decay: 0               # theirs
max_grad_norm: 0              # theirs
batch_size: 256               # theirs
warmup_steps: 5000            # theirs as documented; their code runs 20,000
balanced: true                # theirs, for the models trained without distillation
gain_db: 0
mix_probability: 0.8          # theirs, but with the union of the events; their mixup of features is left out
roll_probability: 1.0         # theirs
mixstyle_probability: 0.3     # theirs
filter_probability: 0.8       # theirs
warp_probability: 0.8         # theirs
warp_fraction: 0.4            # theirs
mixed_precision: auto         # ours; theirs is fp16
evaluations: 14
save_steps: 500
num_workers: 8
