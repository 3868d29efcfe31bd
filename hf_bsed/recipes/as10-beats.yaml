# The paper's BEATs on AS-Strong-10. "ours" marks a value that the paper does not give.
extends: as10-crnn
encoder: beats
start_from: audioset-beats-weak
learning_rate: 7e-5           # ours: PretrainedSED's; the paper tunes it
head_learning_rate: 1e-3      # ours
warp_probability: 0.8         # ours: PretrainedSED's
warp_fraction: 0.4            # ours: PretrainedSED's
