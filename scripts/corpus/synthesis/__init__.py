"""Generated audio, for breadth that the recordings lack. Each job has `clips(inputs)`, like a source."""
