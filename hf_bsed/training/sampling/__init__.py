"""Drawing training examples from recordings. Example number `n` depends only on the seed and `n`."""
