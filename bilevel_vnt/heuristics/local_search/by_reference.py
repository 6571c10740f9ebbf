"""A named tuple of arrays that compiled functions pass on as one pointer.

Numba would pass seven words for each array, which is slow both to compile and to run.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()  # short, as it is part of every symbol


def by_reference(named_tuple: Any) -> Any:
    """Register the class with Numba. Compiled code can only read its fields, by name."""

    @typeof_impl.register(named_tuple)
    def _(value: Any, context: Any) -> _Reference:
        return _Reference(types.NamedTuple([typeof_impl(v, context) for v in value], named_tuple))

    return named_tuple


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@unbox(_Reference)
def _unbox(kind: _Reference, value: Any, c: Any) -> NativeValue:
    native = c.unbox(kind.target, value)
    pointer = cgutils.alloca_once_value(c.builder, native.value)
    return NativeValue(pointer, native.is_error, native.cleanup)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return dict(zip(kind.target.fields, kind.target.types, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name)))
