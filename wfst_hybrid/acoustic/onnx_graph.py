"""Putting a network together from arrays, and running it in onnxruntime."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

_OPERATOR_SETS = {"": 17, "com.microsoft": 1}
_IR_VERSION = 8
# Without VNNI, x86 adds the products of two neighbouring inputs in 16 bits. So their weights may add up to 128 at most.
_PAIR_LEVELS = 128
_TINY = np.array(1e-20, np.float32)
_LARGEST_INLINE_BYTES = 1024  # shapes and axes must lie in the graph itself
_ALIGNMENT = 64


class OnnxGraph:
    """Values are known by name. Each step returns the name of its result.

    `integers` are the inputs that aren't float32. With a `store`, large arrays go to that file as they are added, so
    that a graph of any size is built in little memory. It must then be saved beside that file.
    """

    def __init__(self, inputs: Sequence[str], integers: Sequence[str] = (), store: BinaryIO | None = None) -> None:
        import onnx

        self._onnx = onnx
        self._inputs = inputs
        self._integers = integers
        self._store = store
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def add(self, operator: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        return self._add(operator, inputs, 1, attributes)[0]

    def split(self, rows: str, parts: int) -> list[str]:
        """Equal shares of the columns."""
        return self._add("Split", [rows], parts, {"axis": -1})

    def normalise(self, rows: str, width: int) -> str:
        return self.add("LayerNormalization", rows, np.ones(width, np.float32))

    def linear(self, rows: str, weights: np.ndarray, bias: np.ndarray, int8: bool) -> str:
        """`rows` × `weights` + `bias`. With `int8`, each output has its own step, and all the rows share one."""
        if not int8:
            return self.add("Add", self.add("MatMul", rows, weights), bias)
        steps = np.maximum(np.abs(weights).max(axis=0), _TINY) / (_PAIR_LEVELS / 2)
        return self._int8_product(rows, weights, steps, bias)

    def fine_linear(self, rows: str, weights: np.ndarray, bias: np.ndarray, int8: bool) -> str:
        """As `linear`, with half the rounding error: each row has its own step, and weights the finest that is safe."""
        if not int8:
            return self.linear(rows, weights, bias, int8)
        pair_peaks = np.abs(weights[:-1:2] + weights[1::2]).max(axis=0)
        peaks = np.maximum(np.abs(weights).max(axis=0), pair_peaks)
        steps = np.maximum(peaks, _TINY) / (_PAIR_LEVELS - 1)  # rounding may add one
        spans = self.add("Sub", self.add("ReduceMax", rows, axes=[-1]), self.add("ReduceMin", rows, axes=[-1]))
        spans = self.add("Max", spans, _TINY)
        product = self._int8_product(self.add("Div", rows, spans), weights, steps, "")
        scaled = self.add("Mul", product, spans)
        return self.add("Add", scaled, bias) if bias.any() else scaled

    def serialise(self, *outputs: str) -> bytes:
        helper = self._onnx.helper
        types = self._onnx.TensorProto

        def declared(name: str) -> Any:
            return helper.make_tensor_value_info(name, types.INT64 if name in self._integers else types.FLOAT, None)

        inputs = [declared(name) for name in self._inputs]
        graph = helper.make_graph(self._nodes, "network", inputs, [declared(name) for name in outputs], self._constants)
        operator_sets = [helper.make_opsetid(*pair) for pair in _OPERATOR_SETS.items()]
        return helper.make_model(graph, ir_version=_IR_VERSION, opset_imports=operator_sets).SerializeToString()

    def compile(self, output: str) -> Callable[..., np.ndarray]:
        """A function of the inputs, in order."""
        session = Session(self.serialise(output))
        return lambda *values: session(*(np.ascontiguousarray(each, np.float32) for each in values))[0]

    def _int8_product(self, rows: str, weights: np.ndarray, steps: np.ndarray, bias: np.ndarray | str) -> str:
        rounded = np.rint(weights / steps).astype(np.int8)
        return self.add("com.microsoft.DynamicQuantizeMatMul", rows, rounded, steps, "", bias)

    def _add(self, operator: str, inputs: Sequence[str | np.ndarray], count: int, attributes: Any) -> list[str]:
        domain, _, kind = operator.rpartition(".")
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        results = [f"value{len(self._nodes)}.{number}" for number in range(count)]
        self._nodes.append(self._onnx.helper.make_node(kind, names, results, domain=domain, **attributes))
        return results

    def _constant(self, array: np.ndarray) -> str:
        name = f"constant{len(self._constants)}"
        if self._store is None or array.nbytes <= _LARGEST_INLINE_BYTES:
            self._constants.append(self._onnx.numpy_helper.from_array(array, name))
            return name
        self._store.write(bytes(-self._store.tell() % _ALIGNMENT))
        kind = self._onnx.helper.np_dtype_to_tensor_dtype(array.dtype)
        tensor = self._onnx.TensorProto(name=name, dims=array.shape, data_type=kind, data_location="EXTERNAL")
        place = {"location": Path(self._store.name).name, "offset": self._store.tell(), "length": array.nbytes}
        for key, value in place.items():
            tensor.external_data.add(key=key, value=str(value))
        self._store.write(np.ascontiguousarray(array).data)
        self._constants.append(tensor)
        return name


class Session:
    """A graph as a function of its inputs, in order. Threads may share it, and each run takes one core."""

    def __init__(self, graph: bytes | Path) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.enable_mem_pattern = False  # it would keep a plan for each length of input
        options.log_severity_level = 4  # errors are raised as well
        self._session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        self._inputs = [each.name for each in self._session.get_inputs()]

    def __call__(self, *values: np.ndarray) -> list[np.ndarray]:
        return self._session.run(None, dict(zip(self._inputs, values, strict=True)))
