"""When two penalties may share a compiled program: if they compute the same thing now."""

from dataclasses import dataclass, field
from typing import Any

import jax


@dataclass(frozen=True)
class _Penalty:
    computation: Any
    function: Any = field(compare=False)

    def __call__(self, params: Any) -> Any:
        return self.function(params)


def by_computation(penalty: Any, template: Any) -> Any:
    """`penalty`, equal to any other whose value and gradient lower to the same operations.

    A function's identity will not do, as the variables that it reads may have changed since its
    last use. `template` has the shapes of its argument. Call this in double precision.
    """
    both = jax.value_and_grad(lambda params: penalty(params), allow_int=True)
    text = jax.jit(both, keep_unused=True).lower(template).as_text()
    # The text tells nothing of a callback's code, nor of constants that JAX passes as arguments.
    signature = text[text.index("@main") :].partition("\n")[0]
    complete = "callback" not in text and signature.count("%arg") == len(jax.tree.leaves(template))
    return _Penalty(text if complete else object(), penalty)
