"""Scorers that others trained: functions, torch modules, ONNX files and the hub's models."""
