"""The second stage. The network says when a sound is; a classifier, a linear layer or both say what it is."""
