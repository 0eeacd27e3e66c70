"""`jax.jit` with this project's compiler options, the compilation cache, and XLA's memory on a CPU."""

import contextlib
import ctypes
import importlib.util
import mmap
import os
from collections.abc import Callable
from pathlib import Path
from platform import libc_ver
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun


def jit(function: Callable[..., Any], *, quick: bool = False, platform: str = "", **options: Any) -> Any:
    """`jax.jit`. On a CPU, `quick` compiles about three times faster and runs two to three times slower."""
    flags: dict[str, Any] = {}
    if (platform or jax.default_backend()) == "cpu":
        # Leave only matrix products to YNNPACK. In jaxlib 0.10.2 its reductions crash on arrays of high rank
        # (https://github.com/jax-ml/jax/issues/39257), and give wrong sums in a large factorised prior.
        flags["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_DOT"
        if quick:
            flags["xla_backend_optimization_level"] = 0
            # XLA's older code generator compiles sooner. jaxlib 0.12 no longer has it.
            if jax.__version_info__ < (0, 11):
                flags["xla_cpu_use_fusion_emitters"] = False
    return jax.jit(function, compiler_options=flags, **options)


def enable_cache(workdir: str = "") -> None:
    """Keeps compiled programs between runs, in the user's cache folder unless JAX was given another.

    Only the first of several processes writes them. So once those have joined, the programs go in the run's `workdir`,
    which is the one place that every host reads.
    """
    # Across devices, cuDNN's attention would put an address in memory into each program's key.
    jax.config.update("jax_remove_custom_partitioning_ptr_from_cache_key", True)
    if jax.distributed.is_initialized() and jax.process_index() and jax.default_backend() == "cpu":
        _write_own_programs()
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    if workdir and jax.distributed.is_initialized():
        folder = f"{workdir.rstrip('/')}/compiled"
        # XLA's own caches cannot be in a bucket, and their paths would be part of the key.
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    else:
        try:
            folder = str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sic_jax")
            os.makedirs(folder, exist_ok=True)
        except (OSError, RuntimeError):
            return  # Without a home folder everything still works, only with a slower start.
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def _write_own_programs() -> None:
    """On CPUs each process has keys of its own, so the first one's programs are of no use to the others."""
    from jax._src import compilation_cache, compiler  # JAX has no option for this.

    def write(key: str, seconds: float, name: str, backend: Any, executable: Any, callbacks: Any = ()) -> None:
        if not callbacks and seconds >= jax.config.values["jax_persistent_cache_min_compile_time_secs"]:
            with contextlib.suppress(Exception):  # Storage has errors of its own, and a run needs no cache.
                compilation_cache.put_executable_and_time(key, name, executable, backend, int(seconds))

    vars(compiler)["_cache_write"] = write


def may_have_accelerator() -> bool:
    """Whether JAX has a plugin for one. Unlike asking for its devices, this starts no backend."""
    return any(map(importlib.util.find_spec, ("jax_plugins", "libtpu")))


def keep_freed_memory() -> None:
    """Tells glibc to keep what is freed. It affects the whole process, and must come before JAX's first use.

    On a CPU, XLA allocates a step's temporaries anew for each step. By default they would go back to the system in
    between, and the page faults of getting them again can take as long as the arithmetic.
    """
    # Asking JAX for its devices would start its threads, each with a heap of its own.
    if libc_ver()[0] == "glibc" and not may_have_accelerator():
        trim_threshold, mmap_max, arena_max = -1, -4, -8  # From malloc.h.
        for option, value in ((trim_threshold, -1), (mmap_max, 0), (arena_max, 1)):
            ctypes.CDLL(None).mallopt(option, value)
        _ask_for_huge_pages()


def _ask_for_huge_pages() -> None:
    """Grows the heap without touching it, and marks that part for pages of 2 MB, which a step finds much sooner."""
    libc, size = ctypes.CDLL(None), mmap.PAGESIZE * (os.sysconf("SC_PHYS_PAGES") // 4)
    libc.malloc.restype = ctypes.c_void_p
    if start := libc.malloc(ctypes.c_size_t(size)):
        libc.madvise(ctypes.c_void_p(start - start % mmap.PAGESIZE), ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(start))


def on_host(init: Callable[[jax.Array], Any], seed: int) -> Any:
    """Runs a function that draws weights from a key, and returns NumPy arrays.

    Flax finds the shapes by running the network. That part is cut out, and the little that is left needs no compiling.
    """
    key = jax.random.key(seed)
    program, shapes = jax.make_jaxpr(init, return_shape=True)(key)
    needed, kept = {var for var in program.jaxpr.outvars if not isinstance(var, Literal)}, []
    for equation in reversed(program.jaxpr.eqns):
        if needed.intersection(equation.outvars):
            kept.append(equation)
            needed.update(var for var in equation.invars if not isinstance(var, Literal))
    weights = jaxpr_as_fun(ClosedJaxpr(program.jaxpr.replace(eqns=kept[::-1]), program.consts))(key)
    return jax.tree.unflatten(jax.tree.structure(shapes), [np.array(leaf) for leaf in weights])
