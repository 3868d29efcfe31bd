# The second run of build_default_model.py, which goes on from the first without the teacher.
extends: default.yaml
auxiliary_weight: 0
batch_size: 16
steps: 4000
warmup_steps: 60
learning_rate: 1.2e-3
proposal_learning_rate: 3e-3
ema_decay: 0.998
evaluations: 3
validation_scenes: 300
