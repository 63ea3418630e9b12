"""How arrays, and the named tuples that hold them, are laid out in compiled code.

Such a tuple is a bundle. It is passed as one address, where numba would pass each of its words:
over 100 for a `World`.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils, datamodel, types
from numba.np import numpy_support
from numba.np.arrayobj import mark_positive

WORD = cgutils.intp_t
_ITEMS, ITEM_SIZE, _DATA, _SHAPE, _STRIDES = range(2, 7)  # members of numba's array descriptor


def is_contiguous(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.layout == "C"


def spelled_out(kinds: Any) -> list[object]:
    """Types, with the names of their fields, which numba leaves out when it prints one."""
    return [
        (kind.fields, spelled_out(kind)) if isinstance(kind, types.BaseNamedTuple) else str(kind)
        for kind in kinds
    ]


def is_bundle(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple) and any(
        isinstance(field, types.Array) or is_bundle(field) for field in kind.types
    )


def item_size(kind: Any) -> Any:
    return WORD(numpy_support.as_dtype(kind.dtype).itemsize)


def mark(access: Any, memory: str) -> Any:
    """Tell LLVM which `memory` a load or store touches: a write to an array changes no bundle."""
    module = access.module
    tags = vars(module).setdefault("memory_tags", {})
    if memory not in tags:
        kind = module.add_metadata([memory, module.add_metadata(["escc"]), WORD(0)])
        tags[memory] = module.add_metadata([kind, kind, WORD(0)])
    access.set_metadata("tbaa", tags[memory])
    return access


class Contiguous(NamedTuple):
    """An array as its address and its shape, from which the rest of numba's descriptor follows."""

    kind: Any
    data: Any
    shape: list[Any]

    @classmethod
    def of(cls, builder: Any, kind: Any, array: Any) -> "Contiguous":
        known = getattr(array, "contiguous", array)
        if isinstance(known, Contiguous):
            return known
        shape = [builder.extract_value(array, [_SHAPE, axis]) for axis in range(kind.ndim)]
        return cls(kind, builder.extract_value(array, _DATA), shape)

    def descriptor(self, builder: Any) -> Any:
        size, items = item_size(self.kind), WORD(1)
        array = builder.insert_value(MODELS[self.kind].get_value_type()(None), self.data, _DATA)
        for axis, length in reversed(list(enumerate(self.shape))):
            array = builder.insert_value(array, length, [_SHAPE, axis])
            array = builder.insert_value(array, builder.mul(items, size), [_STRIDES, axis])
            items = builder.mul(items, length)
        array = builder.insert_value(builder.insert_value(array, items, _ITEMS), size, ITEM_SIZE)
        array.contiguous = self
        return array

    def address(self, builder: Any, indices: list[Any]) -> Any:
        """Where an element or a row starts. A negative index counts from the end, as in Python."""
        offset = None
        for axis, length in enumerate(self.shape):
            offset = offset and builder.mul(offset, length)
            if axis < len(indices):
                from_end = builder.icmp_signed("<", indices[axis], WORD(0))
                index = builder.add(indices[axis], builder.select(from_end, length, WORD(0)))
                offset = builder.add(offset, index) if offset else index
        return builder.gep(self.data, [offset])


class Bundle(datamodel.models.DataModel):  # type: ignore[misc]
    """It lies on the stack of the function that made it, and is copied only to be returned."""

    def __init__(self, models: Any, kind: Any) -> None:
        super().__init__(models, kind)
        self.layout = ir.LiteralStructType(map(self._layout_of, kind.types))

    def _layout_of(self, field: Any) -> Any:
        model = self._dmm[field]
        if is_contiguous(field):
            data = model.get_value_type().elements[_DATA]
            return ir.LiteralStructType([data, *[WORD] * field.ndim])
        return model.layout if is_bundle(field) else model.get_value_type()

    def _space(self, builder: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(self.layout)

    def make(self, builder: Any, values: Any) -> Any:
        bundle = self._space(builder)

        def store(value: Any, *path: int) -> None:
            mark(builder.store(value, cgutils.gep_inbounds(builder, bundle, 0, *path)), "bundle")

        for index, (field, value) in enumerate(zip(self.fe_type.types, values)):
            if is_contiguous(field):
                array = Contiguous.of(builder, field, value)
                for place, word in enumerate([array.data, *array.shape]):
                    store(word, index, place)
            else:
                store(builder.load(value) if is_bundle(field) else value, index)
        return bundle

    def field(self, builder: Any, bundle: Any, index: int) -> Any:
        def load(*path: int) -> Any:
            return mark(builder.load(cgutils.gep_inbounds(builder, bundle, 0, *path)), "bundle")

        field = self.fe_type.types[index]
        if is_contiguous(field):
            data, *shape = (load(index, place) for place in range(1 + field.ndim))
            for length in shape:
                mark_positive(builder, length)
            return Contiguous(field, data, shape)
        return cgutils.gep_inbounds(builder, bundle, 0, index) if is_bundle(field) else load(index)

    def get_value_type(self) -> Any:
        return self.layout.as_pointer()

    def get_data_type(self) -> Any:
        return self.layout

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.load(value)

    def from_data(self, builder: Any, value: Any) -> Any:
        bundle = self._space(builder)
        mark(builder.store(value, bundle), "bundle")
        return bundle

    from_argument = as_argument
    get_return_type, as_return, from_return = get_data_type, as_data, from_data


class _Models(datamodel.DataModelManager):  # type: ignore[misc]
    def __init__(self) -> None:
        self._handlers = datamodel.default_manager._handlers
        self._cache: dict[Any, Any] = {}

    def lookup(self, fetype: Any) -> Any:
        try:
            return self._cache[fetype]
        except KeyError:
            make = Bundle if is_bundle(fetype) else self._handlers[type(fetype)]
            return self._cache.setdefault(fetype, make(self, fetype))


MODELS = _Models()
"""How each type is laid out: as numba has it, but for bundles."""
