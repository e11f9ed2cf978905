"""Turns a trained model into a bundle with ONNX and TFLite graphs."""
