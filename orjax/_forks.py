"""Notes when a process is forked from one that has started JAX. It lacks JAX's threads, and would wait for ever."""

import os
import sys

_inherited = False


def jax_is_inherited() -> bool:
    return _inherited


def _after_fork() -> None:
    global _inherited
    # JAX has no public way to ask this. Its private function takes a lock, which a lost thread may hold.
    _inherited = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def watch_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_after_fork)
