# The paper's MN-GRU on AS-Strong-10. "ours" marks a value that the paper does not give.
# The paper starts from AudioSet's weak labels, but no such checkpoint is public. This starts from the
# strongly trained mn10, which has seen the validation clips, so expect higher figures than the paper's.
extends: as10-crnn
encoder: frame_mn
start_from: audioset-mn10
encoder_options: {gru_size: 256}  # ours; the GRU starts untrained
learning_rate: 8e-4           # ours
layer_decay: 0.9              # ours: EfficientSED's
