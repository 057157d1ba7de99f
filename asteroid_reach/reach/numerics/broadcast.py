"""Evaluates a function of one grid node at every node, as elementwise arithmetic on broadcast arrays.

`jax.vmap` turns the `jnp.array([...])` and `@` in such a function into stacked arrays and batched products, which XLA
neither fuses nor vectorises well. This module instead traces the function once and splits each small array into its
elements. Each element becomes an array of its own, which spans only the grid axes that it depends on. In this module
such an element is called a *cell*; it is unrelated to the cells of the grid.

Products with a known zero are dropped. This also reveals the static axes, along which the state never moves.

An operation that has no rule here runs under `jax.vmap`, so any traceable function gives the right result. The same
fallback is used when an operation has too many elements to compile one by one, as a layer of a neural network does.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from asteroid_reach.reach.numerics.compiling import called_by

# A cell is a NumPy scalar if its value is known while tracing, and otherwise a JAX array that broadcasts to the grid.
Cell = Any

# The candidates for the size of the largest array that is split into cells. `on_nodes` uses the first one that keeps
# the number of cells within its allowance.
_WIDTHS = (128, 32, 8)
# Each cell takes about 3 ms to compile, which pays off only on a large grid. The allowance of cells is therefore a
# fixed number, plus one for every `_NODES_PER_CELL` nodes.
_FREE_CELLS, _NODES_PER_CELL = 200, 20
# An array that is stored in one piece is split only if it has at most this many elements, as a state vector does.
_NARROW = 8

_ELEMENTWISE = frozenset(
    ["abs", "acos", "add", "add_any", "and", "asin", "atan", "atan2", "ceil", "clamp", "convert_element_type", "copy"]
    + ["cos", "cosh", "div", "eq", "exp", "expm1", "floor", "ge", "gt", "integer_pow", "is_finite", "le", "log"]
    + ["log1p", "logistic", "lt", "max", "min", "mul", "ne", "neg", "not", "or", "pow", "rem", "rsqrt", "select_n"]
    + ["sign", "sin", "sinh", "sqrt", "square", "stop_gradient", "sub", "tan", "tanh"]
    + ["bitcast_convert_type"]
)
_FOLD: dict[str, Callable[..., Any]] = {
    "abs": np.abs, "add": np.add, "convert_element_type": np.asarray, "max": np.maximum, "min": np.minimum,
    "mul": np.multiply, "neg": np.negative, "sub": np.subtract,
}  # fmt: skip


class _Whole(NamedTuple):
    """An array that is not split into cells. Its first `leading` axes are grid axes, and the rest are its own."""

    array: Any
    leading: int


def vector(cells: Iterable[Cell]) -> np.ndarray:
    """Marks `cells` as the components of one vector argument of `on_nodes`."""
    return np.fromiter(cells, dtype=object)


def axes(coordinate_vectors: Sequence[Any]) -> np.ndarray:
    """Returns the state of every node as a `vector`, in which each coordinate varies only along its own grid axis."""
    return vector(jnp.meshgrid(*coordinate_vectors, indexing="ij", sparse=True))


def is_zero(cell: Cell) -> bool:
    """Returns whether `cell` is known, at trace time, to be zero at every node."""
    return isinstance(cell, np.generic) and bool(cell == 0)


def on_nodes(function: Callable[..., Any], *arguments: Any) -> Any:
    """Applies `function` at every node. Each argument, and the result, is a cell or a `vector` of cells."""
    inputs = [argument if _is_cells(argument) else vector([argument]).reshape(()) for argument in arguments]
    shapes = [jax.ShapeDtypeStruct(cells.shape, jnp.result_type(*cells.flat)) for cells in inputs]
    traced = jax.make_jaxpr(function)(*shapes)
    inputs = [_map(functools.partial(_cast, s.dtype), cells) for s, cells in zip(shapes, inputs, strict=True)]
    nodes = math.prod(np.broadcast_shapes(*(cell.shape for cells in inputs for cell in cells.flat)))
    allowance = _FREE_CELLS + nodes / _NODES_PER_CELL
    width = next(width for width in _WIDTHS if _extra_cells(traced.jaxpr, width) <= allowance)
    (result,) = _evaluate(traced, inputs, width)
    return _cells(result)[()]


def _cast(dtype: np.dtype, cell: Cell) -> Cell:
    return jnp.asarray(cell, dtype)


def _is_cells(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _map(function: Callable[..., Cell], *operands: np.ndarray) -> np.ndarray:
    together = np.broadcast_arrays(*operands)
    results = (function(*cells) for cells in zip(*(operand.flat for operand in together), strict=True))
    return vector(results).reshape(together[0].shape)


def _cells(value: Any) -> np.ndarray:
    if _is_cells(value):
        return value
    array, leading = value
    if not isinstance(array, jax.core.Tracer) and not leading:
        array = np.asarray(array)
    shape = array.shape[leading:]
    return vector(array[(slice(None),) * leading + index] for index in np.ndindex(shape)).reshape(shape)


def _whole(value: Any) -> _Whole:
    if not _is_cells(value):
        return value
    stacked = jnp.stack(jnp.broadcast_arrays(*value.flat), -1)
    return _Whole(stacked.reshape(stacked.shape[:-1] + value.shape), stacked.ndim - 1)


def _evaluate(closed: core.ClosedJaxpr, inputs: Sequence[Any], width: int) -> list[Any]:
    jaxpr = closed.jaxpr
    known: dict[Any, Any] = dict(zip(jaxpr.invars, inputs, strict=True))
    for variable, constant in zip(jaxpr.constvars, closed.consts, strict=True):
        is_host = isinstance(constant, np.ndarray)
        known[variable] = _Whole(np.asarray(constant, _aval(variable).dtype) if is_host else constant, 0)

    def read(atom: Any) -> Any:
        return _Whole(np.asarray(atom.val, _aval(atom).dtype), 0) if isinstance(atom, core.Literal) else known[atom]

    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        small = _is_small(equation, _width_for(operands, width))
        results = _split(equation, operands, width) if small else None
        if results is None:
            results = _vmapped(jaxpr, equation, [_whole(operand) for operand in operands])
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _split(equation: core.JaxprEqn, operands: list[Any], width: int) -> list[Any] | None:
    """Applies `equation` cell by cell. Returns None if it has no rule, or if JAX has renamed one of its parameters."""
    name = equation.primitive.name
    if called := called_by(equation):
        return _evaluate(called, operands, width)
    if name in _ELEMENTWISE:
        return [_map(functools.partial(_elementwise, equation), *map(_cells, operands))]
    try:
        if name == "scan":
            return _loop(equation.params, operands, width)
        result = _RULES[name](equation.params, *map(_cells, operands))
    except KeyError:
        return None
    return result if equation.primitive.multiple_results else [result]


def _loop(params: dict[str, Any], operands: list[Any], width: int) -> list[Any] | None:
    """Runs a loop that carries each cell as an array of its own. Returns None if it reads or writes a sequence."""
    body, first = params["jaxpr"], params["num_consts"]
    if not len(operands) - first == len(body.out_avals) == params["num_carry"]:
        return None
    carried = [_cells(operand) for operand in operands[first:]]
    span = np.broadcast_shapes(*(cell.shape for operand in operands for cell in _cells(operand).flat))

    def as_arrays(values: list[Any]) -> list[list[Cell]]:
        pairs = zip(values, body.out_avals, strict=True)
        return [[jnp.broadcast_to(_cast(kind.dtype, cell), span) for cell in _cells(each).flat] for each, kind in pairs]

    def as_cells(arrays: list[list[Cell]]) -> list[np.ndarray]:
        return [vector(each).reshape(cells.shape) for each, cells in zip(arrays, carried, strict=True)]

    def step(_: Any, arrays: list[list[Cell]]) -> list[list[Cell]]:
        return as_arrays(_evaluate(body, [*operands[:first], *as_cells(arrays)], width))

    return as_cells(lax.fori_loop(0, params["length"], step, as_arrays(carried)))


def _aval(atom: Any) -> Any:
    return atom.aval


def _width_for(operands: list[Any], width: int) -> int:
    """Returns the size of the largest array that is split into cells in an operation on `operands`."""
    varying = [operand for operand in operands if _is_cells(operand) or operand.leading]
    return min(width, _NARROW) if varying and not any(map(_is_cells, varying)) else width


def _size(equation: core.JaxprEqn) -> int:
    """Returns the size of the operation's largest array, or the number of multiplications in a matrix product."""
    sizes = [_aval(atom).size for atom in (*equation.invars, *equation.outvars)]
    if equation.primitive.name == "dot_general" and (dimensions := equation.params.get("dimension_numbers")):
        summed = dimensions[0][0]
        sizes.append(sizes[-1] * math.prod(_aval(equation.invars[0]).shape[axis] for axis in summed))
    return max(sizes) if min(sizes) else 0


def _is_small(equation: core.JaxprEqn, width: int) -> bool:
    name = equation.primitive.name
    inner = called.jaxpr.eqns if (called := called_by(equation)) else []
    fits = 0 < _size(equation) <= width and name != "while"
    return fits and all(_is_small(each, width) for each in inner)


def _extra_cells(jaxpr: core.Jaxpr, width: int) -> int:
    """Counts the scalar operations that splitting creates, beyond the first `_NARROW` of each array operation."""

    def extra(equation: core.JaxprEqn) -> int:
        name = equation.primitive.name
        if called := called_by(equation):
            return _extra_cells(called.jaxpr, width)
        arithmetic = name in _ELEMENTWISE or name.startswith(("dot_", "reduce_"))
        return max(_size(equation) - _NARROW, 0) if arithmetic else 0

    return sum(extra(equation) for equation in jaxpr.eqns if _is_small(equation, width))


def _vmapped(jaxpr: core.Jaxpr, equation: core.JaxprEqn, operands: list[_Whole]) -> list[_Whole]:
    inputs = {a: o for a, o in zip(equation.invars, operands, strict=True) if not isinstance(a, core.Literal)}
    alone = jaxpr.replace(constvars=[], invars=list(inputs), outvars=equation.outvars, eqns=[equation])
    function = core.jaxpr_as_fun(core.ClosedJaxpr(alone, []))
    span = np.broadcast_shapes(*(array.shape[:leading] for array, leading in inputs.values()))
    for _ in span:
        function = jax.vmap(function, tuple(0 if leading else None for _, leading in inputs.values()))
    arrays = [jnp.broadcast_to(a, span + a.shape[leading:]) if leading else a for a, leading in inputs.values()]
    return [_Whole(result, len(span)) for result in function(*arrays)]


def _add(a: Cell, b: Cell) -> Cell:
    return b if is_zero(a) else a if is_zero(b) else a + b


def _multiply(a: Cell, b: Cell) -> Cell:
    return a if is_zero(a) else b if is_zero(b) else a * b


def _elementwise(equation: core.JaxprEqn, *cells: Cell) -> Cell:
    name, dtype = equation.primitive.name, _aval(equation.outvars[0]).dtype
    if name in _FOLD and all(isinstance(cell, np.generic) for cell in cells):
        return dtype.type(_FOLD[name](*cells))
    if name == "mul":
        return _multiply(*cells)
    if name == "add":
        return _add(*cells)
    if name == "div" and is_zero(cells[0]):
        return cells[0]
    shape = np.broadcast_shapes(*(cell.shape for cell in cells))
    operands = [_spread(cell, _aval(atom).dtype, shape) for cell, atom in zip(cells, equation.invars, strict=True)]
    return equation.primitive.bind(*operands, **equation.params)


def _spread(cell: Cell, dtype: np.dtype, shape: tuple[int, ...]) -> Cell:
    """Casts and broadcasts `cell`. It is traced several times as fast as the same work through `jax.numpy`."""
    cell = cell if cell.dtype == dtype else cell.astype(dtype)
    return cell if cell.shape == shape else lax.broadcast_in_dim(cell, shape, range(len(shape) - cell.ndim, len(shape)))


def _reduce(combine: Callable[[Cell, Cell], Cell], over: Sequence[int], cells: np.ndarray) -> np.ndarray:
    kept = [size for axis, size in enumerate(cells.shape) if axis not in over]
    rows = np.moveaxis(cells, over, range(-len(over), 0)).reshape(int(np.prod(kept)), -1)
    return vector(functools.reduce(combine, row) for row in rows).reshape(kept)


def _reduction(combine: Callable[[Cell, Cell], Cell]) -> Callable[..., np.ndarray]:
    return lambda params, cells: _reduce(combine, params["axes"], cells)


def _dot(params: dict[str, Any], left: np.ndarray, right: np.ndarray) -> np.ndarray:
    (left_sum, right_sum), (left_batch, right_batch) = params["dimension_numbers"]
    batch, summed = len(left_batch), len(left_sum)
    left = np.moveaxis(left, (*left_batch, *left_sum), (*range(batch), *range(-summed, 0)))
    right = np.moveaxis(right, (*right_batch, *right_sum), (*range(batch), *range(-summed, 0)))
    left_free, right_free = left.ndim - batch - summed, right.ndim - batch - summed
    end = batch + left_free + right_free
    left = np.expand_dims(left, tuple(range(batch + left_free, end)))
    right = np.expand_dims(right, tuple(range(batch, batch + left_free)))
    # The factors may have a different dtype from the product.
    if (dtype := params["preferred_element_type"]) is not None:
        left, right = (_map(functools.partial(_converted, dtype), factor) for factor in (left, right))
    return _reduce(_add, range(end, end + summed), _map(_multiply, left, right))


def _converted(dtype: np.dtype, cell: Cell) -> Cell:
    return cell.astype(dtype)


def _broadcast(params: dict[str, Any], cells: np.ndarray) -> np.ndarray:
    added = tuple(axis for axis in range(len(params["shape"])) if axis not in params["broadcast_dimensions"])
    return np.broadcast_to(np.expand_dims(cells, added), params["shape"])


def _slice(params: dict[str, Any], cells: np.ndarray) -> np.ndarray:
    strides = params["strides"] or (1,) * cells.ndim
    index: Any = (*map(slice, params["start_indices"], params["limit_indices"], strides), ...)
    return cells[index]


_RULES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda params, *parts: np.concatenate(parts, params["dimension"]),
    "dot_general": _dot,
    "reduce_and": _reduction(operator.and_),
    "reduce_max": _reduction(jnp.maximum),
    "reduce_min": _reduction(jnp.minimum),
    "reduce_or": _reduction(operator.or_),
    "reduce_sum": _reduction(_add),
    "reshape": lambda params, cells: (
        cells.transpose(params["dimensions"]).reshape(params["new_sizes"])
        if params["dimensions"]
        else cells.reshape(params["new_sizes"])
    ),
    "slice": _slice,
    "split": lambda params, cells: np.split(cells, np.cumsum(params["sizes"])[:-1], params["axis"]),
    "squeeze": lambda params, cells: cells.squeeze(params["dimensions"]),
    "stack": lambda params, *parts: np.stack(parts, params["axis"]),
    "transpose": lambda params, cells: cells.transpose(params["permutation"]),
    "unstack": lambda params, cells: [
        np.moveaxis(cells, params["axis"], 0)[i, ...] for i in range(cells.shape[params["axis"]])
    ],
}
