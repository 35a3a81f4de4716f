"""Pass a named tuple between compiled functions as one pointer.

numba otherwise copies it on each call, seven words for each array. For the sampler's state
that costs a sixth of a sweep on small data, and seconds of compilation.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

from .opaque import if_opaque


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple]:
        return f"Reference{self.target.instance_class.__name__}", ()


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _FieldType(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, field: str) -> Any:
        found = dict(zip(kind.target.fields, kind.target.types, strict=True)).get(field)
        return _Reference(found) if isinstance(found, types.NamedTuple) else found


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, kind: _Reference, pointer: Any, field: str) -> Any:
    whole, index = context.get_value_type(kind.target), kind.target.fields.index(field)
    path = [cgutils.int32_t(0), cgutils.int32_t(index)]
    place = builder.gep(pointer, path, inbounds=True, **if_opaque(pointer, source_etype=whole))
    if isinstance(kind.target[index], types.NamedTuple):
        return place
    return builder.load(place, **if_opaque(place, typ=context.get_value_type(kind.target[index])))


@intrinsic
def by_reference(typing_context: Any, fields: Any) -> Any:
    """A stand-in with the same fields, valid until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(fields)(fields), generate
