"""Type inference that asks each question once, and compiles a function for one width of integer."""

import copy
import operator
from collections.abc import Callable
from typing import Any

from numba.core import types, typing
from numba.core.targetconfig import ConfigStack

from escc_env.compiling.numba_internals.slots import declared_result, is_optional


def _plain(kind: Any) -> Any:
    """numba would compile a function anew for each constant, and for each narrow column."""
    kind = types.unliteral(kind)
    return types.int64 if kind in (types.int8, types.int16, types.int32) else kind


class Inference(typing.Context):  # type: ignore[misc]
    """numba's typing rules, with a memory. Inference asks again on each sweep of a function."""

    answers: dict[object, Any]

    @classmethod
    def beside(cls, numbas: Any) -> "Inference":
        """A context that shares the rules of numba's own, and leaves that one as it is."""
        ours = copy.copy(numbas)
        ours.__class__, ours.answers = cls, {}
        return ours  # type: ignore[no-any-return]

    def _once(self, resolve: Callable[..., Any], *question: object) -> Any:
        key = (resolve.__name__, *question)
        try:
            return self.answers[key]
        except KeyError:
            self.answers[key] = answer = resolve(*question)
            return answer

    def _call(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if is_optional(function):
            return typing.signature(declared_result(function.dispatcher), *map(_plain, arguments))
        if isinstance(function, types.Dispatcher):
            plain = {name: _plain(kind) for name, kind in keywords}
            return super().resolve_function_type(function, tuple(map(_plain, arguments)), plain)
        # `min` and its like are compiled for each set of the caller's options, so show them one.
        options = ConfigStack().top().copy()
        options.forceinline, options.release_gil, options.no_cpython_wrapper = True, False, True
        with ConfigStack().enter(options):
            return super().resolve_function_type(function, arguments, dict(keywords))

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if func in ("static_getitem", "static_setitem"):  # the index may be a slice, with no hash
            return super().resolve_function_type(func, args, kws)
        return self._once(self._call, func, tuple(args), tuple(dict(kws).items()))

    def resolve_static_getitem(self, value: Any, index: Any) -> Any:
        if isinstance(value, types.Array) and not isinstance(index, str):
            return None
        return super().resolve_static_getitem(value, index)

    def resolve_getattr(self, typ: Any, attr: str) -> Any:
        return self._once(super().resolve_getattr, typ, attr)

    def resolve_setattr(self, target: Any, attr: str, value: Any) -> Any:
        return self._once(super().resolve_setattr, target, attr, value)

    def resolve_setitem(self, target: Any, index: Any, value: Any) -> Any:
        return self._once(super().resolve_setitem, target, index, value)

    def resolve_value_type(self, val: Any) -> Any:
        if isinstance(val, type(operator.add)):
            return self._once(super().resolve_value_type, val)
        return super().resolve_value_type(val)
