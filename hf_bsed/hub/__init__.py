"""Published checkpoints, model cards and the Hugging Face Hub."""
