"""One module for each public source. Each has `clips(inputs)`, which yields what the source offers."""
