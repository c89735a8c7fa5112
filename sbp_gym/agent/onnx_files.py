"""Reads ONNX networks: as plain layers to compile if possible, or else to run in ONNX Runtime.

This needs the ``onnx`` extra.
"""

import io
import os
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError
from sbp_gym.support.layers import Layer, activated

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # It is read when the runtime is imported.

import onnx
import onnxruntime
from onnx import numpy_helper

if TYPE_CHECKING:
    from torch import nn

_ACTIVATIONS = {"Tanh": "Tanh", "Relu": "ReLU"}
_NO_EFFECT = "Identity", "Flatten"
"""The ONNX operators that leave a batch of flat observations as it is."""
_PRECISIONS = {"tensor(float)": np.float32, "tensor(double)": np.float64}
_ERRORS_ONLY = 3
"""The level at which ONNX Runtime logs errors, but no warnings."""
_LARGEST_BATCH = 4096
"""The largest fixed batch size that a model may have. Each decision has to fill a whole batch."""


def read_model(path: Path) -> onnx.ModelProto:
    """Load and check an ONNX file, with any weights that are kept in a second file."""
    try:
        model = onnx.load(path, format="protobuf")
        onnx.checker.check_model(model)
    except Exception as error:  # The parser and the checker have error classes of their own.
        raise InputError(f"cannot read it as ONNX: {_reason(error)}") from None
    return model


def exported(module: "nn.Module", slots: int) -> onnx.ModelProto | None:
    """Export a torch module to ONNX, for a batch of one observation. Return None if that fails."""
    import torch

    quiet = io.StringIO()
    with warnings.catch_warnings(action="ignore"), redirect_stdout(quiet), redirect_stderr(quiet):
        try:
            program = torch.onnx.export(module, (torch.zeros(1, slots),), dynamo=True)
        except Exception:  # The module's own code runs here.
            return None
    return program.model_proto if program else None


class Session:
    """A function from one observation to the model's first output, through ONNX Runtime.

    Attributes:
        slots: the observation's length, or None if the model leaves it open.
    """

    def __init__(self, model: onnx.ModelProto) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.log_severity_level = _ERRORS_ONLY
        try:
            self._session = onnxruntime.InferenceSession(
                model.SerializeToString(), options, ["CPUExecutionProvider"]
            )
        except Exception as error:  # The runtime has error classes of its own.
            raise InputError(f"ONNX Runtime cannot run it: {_reason(error)}") from None
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or inputs[0].type not in _PRECISIONS or not inputs[0].shape:
            found = ", ".join(f"{one.name}: {one.type}" for one in inputs)
            raise InputError(
                f"it must take one array of floats, the observation, but takes {found}"
            )
        *batch, slots = (size if isinstance(size, int) else None for size in inputs[0].shape)
        self.slots = slots
        self._input, self._output = inputs[0].name, [self._session.get_outputs()[0].name]
        self._batch = [size or 1 for size in batch]  # An export fixes its example's batch size.
        self._precision = _PRECISIONS[inputs[0].type]
        if np.prod(self._batch, dtype=float) > _LARGEST_BATCH:
            raise InputError(f"its input has the shape {inputs[0].shape}; export a batch of one")

    def __call__(self, observation: Floats) -> Floats:
        batch = np.empty((*self._batch, len(observation)), self._precision)
        batch[...] = observation
        (scores,) = self._session.run(self._output, {self._input: batch})
        return np.asarray(scores.reshape(batch.size // len(observation), -1)[0])


def plain_layers(model: onnx.ModelProto) -> list[Layer] | None:
    """The layers that lead to its first output, if they are only linear, tanh and ReLU."""
    constants = {one.name: numpy_helper.to_array(one) for one in model.graph.initializer}
    makers = {node.output[0]: node for node in model.graph.node}
    chain, name = [], model.graph.output[0].name
    while name in makers:
        chain.append(makers[name])
        variables = [one for one in makers[name].input if one and one not in constants]
        if len(variables) != 1:
            return None
        name = variables[0]
    layers: list[Layer] | None = []
    for node in reversed(chain):
        if layers is not None and node.op_type not in _NO_EFFECT:
            layers = _with_node(layers, node, [constants.get(one) for one in node.input])
    return layers


def _with_node(layers: list[Layer], node: onnx.NodeProto, inputs: list[Any]) -> list[Layer] | None:
    """Return the layers with one more ONNX node applied, or None if it is not part of a plain
    layer.

    ``inputs`` holds the node's constant inputs, with None for the one that comes from the layer
    before.
    """
    if node.op_type in _ACTIVATIONS:
        return activated(layers, _ACTIVATIONS[node.op_type])
    settings = {one.name: onnx.helper.get_attribute_value(one) for one in node.attribute}
    if node.op_type in ("Gemm", "MatMul") and inputs[0] is None and inputs[1].ndim == 2:
        weights = settings.get("alpha", 1) * (inputs[1].T if settings.get("transB") else inputs[1])
        layers = [*layers, Layer(weights, np.zeros(weights.shape[1]), "Identity")]
        inputs = inputs[2:]
    elif node.op_type != "Add" or not layers or layers[-1].activation != "Identity":
        return None
    *earlier, last = layers
    for bias in (one for one in inputs if one is not None):
        if bias.size not in (1, len(last.bias)):
            return None
        last = last._replace(bias=last.bias + settings.get("beta", 1) * bias.ravel())
    return [*earlier, last]


def _reason(error: Exception) -> str:
    """An error's message as one line, of at most 200 characters."""
    return " ".join(str(getattr(error, "strerror", None) or error).split())[:200]
