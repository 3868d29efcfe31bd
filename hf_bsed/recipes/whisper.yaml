# A head on the frozen encoder of Whisper. Each window is encoded once, so later epochs are quick.
encoder: whisper
encoder_weights: openai/whisper-tiny
freeze_encoder: true
head_learning_rate: 3e-3
