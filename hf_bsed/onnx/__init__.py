"""Export to ONNX, and running on onnxruntime."""
