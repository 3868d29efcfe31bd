"""What runs a model for a `Detector`: torch or onnxruntime."""
