"""Putting a network together from arrays, for onnxruntime to run."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_OPERATOR_SETS = {"": 17, "com.microsoft": 1}
_IR_VERSION = 8
# Without VNNI, x86 adds pairs of 8-bit products in 16 bits, which weights of a full 8 bits would overflow.
_WEIGHT_LEVELS = 64


class OnnxGraph:
    """Values are known by name. Each step returns the name of its result."""

    def __init__(self, inputs: Sequence[str]) -> None:
        import onnx

        self._onnx = onnx
        self._inputs = inputs
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def add(self, operator: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        domain, _, kind = operator.rpartition(".")
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        result = f"value{len(self._nodes)}"
        self._nodes.append(self._onnx.helper.make_node(kind, names, [result], domain=domain, **attributes))
        return result

    def normalise(self, rows: str, width: int) -> str:
        return self.add("LayerNormalization", rows, np.ones(width, np.float32))

    def linear(self, rows: str, weights: np.ndarray, bias: np.ndarray, int8: bool) -> str:
        """`rows` × `weights` + `bias`. With `int8`, each output has its own step, and all the rows share one."""
        if not int8:
            return self.add("Add", self.add("MatMul", rows, weights), bias)
        steps = np.maximum(np.abs(weights).max(axis=0), 1e-20) / _WEIGHT_LEVELS
        rounded = np.rint(weights / steps).astype(np.int8)
        return self.add("com.microsoft.DynamicQuantizeMatMul", rows, rounded, steps, "", bias)

    def compile(self, output: str) -> Callable[..., np.ndarray]:
        """A function of the inputs, in order. It runs on one core, since threads work on whole utterances."""
        import onnxruntime

        helper = self._onnx.helper
        names = self._inputs
        *inputs, result = (
            helper.make_tensor_value_info(name, self._onnx.TensorProto.FLOAT, None) for name in [*names, output]
        )
        graph = helper.make_graph(self._nodes, "network", inputs, [result], self._constants)
        operator_sets = [helper.make_opsetid(*pair) for pair in _OPERATOR_SETS.items()]
        model = helper.make_model(graph, ir_version=_IR_VERSION, opset_imports=operator_sets)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.enable_mem_pattern = False  # it would keep a plan for each length of input
        session = onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])

        def run(*values: np.ndarray) -> np.ndarray:
            arrays = (np.ascontiguousarray(each, np.float32) for each in values)
            return session.run(None, dict(zip(names, arrays, strict=True)))[0]

        return run

    def _constant(self, array: np.ndarray) -> str:
        name = f"constant{len(self._constants)}"
        self._constants.append(self._onnx.numpy_helper.from_array(array, name))
        return name
