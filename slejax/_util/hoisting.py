"""Turn the numbers that are built into a traced function into its arguments.

One compiled program then serves every value of them.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

_Flat = Callable[..., list[Any]]


def _body(program: Any) -> Any:
    return getattr(program, "jaxpr", program)


def _inner(step: Any) -> Sequence[Any]:
    """The programs of a call, a loop or a branch."""
    own = step.params
    if step.primitive.name == "while":
        return own["cond_jaxpr"], own["body_jaxpr"]
    if step.primitive.name == "cond":  # Unless it chooses by the platform.
        return () if own.get("branches_platforms") else own["branches"]
    return [own["jaxpr"]] if step.primitive.name in ("jit", "scan") else ()


def _key(step: Any, operand: Any) -> Hashable | None:
    """What a literal shares with its equals, or None if compilers gain much by knowing it."""
    if not isinstance(operand, core.Literal):
        return None
    value: Any = operand.val
    like: Any = operand.aval
    if like.shape:
        return id(value)
    if not jnp.issubdtype(like.dtype, jnp.inexact) or step.primitive.name == "pow":
        return None
    value = np.asarray(value, like.dtype).item()
    return (like.dtype, value) if np.isfinite(value) and value not in (0, 1) else None


def _numbers(program: Any, deep: bool) -> Iterator[tuple[Hashable, Any]]:
    yield from ((id(each), each) for each in program.consts)
    for step in _body(program).eqns:
        for operand in step.invars:
            if key := _key(step, operand):
                yield key, np.asarray(operand.val, operand.aval.dtype)
        for each in _inner(step) if deep else ():
            yield from _numbers(each, deep)


def _scan(step: Any, body: _Flat, values: list[Any]) -> list[Any]:
    """What is scanned has one more axis outside the loop than inside."""
    inner = _body(step.params["jaxpr"])

    def unscanned(outside: Sequence[Any], inside: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outside, inside, strict=True))

    carried, end = unscanned(step.outvars, inner.outvars), unscanned(step.invars, inner.invars)

    def once(state: list[Any], each: list[Any]) -> tuple[list[Any], list[Any]]:
        found = body(*values[: end - carried], *state, *each)
        return found[:carried], found[carried:]

    how = {name: step.params[name] for name in ("length", "reverse", "unroll")}
    state, stacked = lax.scan(once, values[end - carried : end], values[end:], **how)
    return state + stacked


def _while(step: Any, test: _Flat, body: _Flat, values: list[Any]) -> list[Any]:
    """After ``vmap`` there is a test for each of a batch, and those that fail keep their state."""
    a = step.params["cond_nconsts"]
    b = a + step.params["body_nconsts"]

    def once(state: list[Any]) -> list[Any]:
        (going,), later = test(*values[:a], *state), body(*values[a:b], *state)
        if not jnp.ndim(going):
            return later
        shaped = (lax.broadcast_in_dim(going, each.shape, range(going.ndim)) for each in later)
        return list(map(lax.select, shaped, later, state))

    return lax.while_loop(lambda state: jnp.any(test(*values[:a], *state)[0]), once, values[b:])


def _again(step: Any, inner: list[_Flat], values: list[Any]) -> list[Any]:
    """The results of a step whose programs are now those functions."""
    if step.primitive.name == "while":
        return _while(step, inner[0], inner[1], values)
    if step.primitive.name == "cond":
        return list(lax.switch(values[0], inner, *values[1:]))
    return _scan(step, inner[0], values) if step.primitive.name == "scan" else inner[0](*values)


def _function(program: Any, numbers: dict[Hashable, Any], deep: bool) -> _Flat:
    body = _body(program)

    def run(*arguments: Any) -> list[Any]:
        constants = (numbers[id(each)] for each in program.consts)
        known = dict(zip([*body.constvars, *body.invars], [*constants, *arguments], strict=True))

        def read(operand: Any) -> Any:
            return operand.val if isinstance(operand, core.Literal) else known[operand]

        for step in body.eqns:
            values = [numbers.get(_key(step, each), read(each)) for each in step.invars]
            inner = _inner(step) if deep else ()
            with step.ctx.manager:
                if inner:
                    found = _again(step, [_function(p, numbers, deep) for p in inner], values)
                else:
                    found = step.primitive.bind(
                        *values, **step.primitive.get_bind_params(step.params)
                    )
                    found = found if step.primitive.multiple_results else [found]
            known.update(zip(step.outvars, found, strict=True))
        return list(map(read, body.outvars))

    return run


def hoisted(
    function: Callable[..., Any], arguments: Sequence[Any], deep: bool
) -> tuple[Callable[..., Any], list[Any]]:
    """``general`` and ``numbers``, with ``general(numbers, *arguments) == function(*arguments)``.

    Unless it goes `deep`, those inside its loops and the jitted functions that it calls stay.
    """
    program, like = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*arguments)
    found = dict(_numbers(program, deep))

    def general(numbers: list[Any], *arguments: Any) -> Any:
        run = _function(program, dict(zip(found, numbers, strict=True)), deep)
        return jax.tree.unflatten(jax.tree.structure(like), run(*jax.tree.leaves(arguments)))

    return general, list(found.values())
