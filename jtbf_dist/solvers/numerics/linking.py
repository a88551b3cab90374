"""Compilers that make numba optimise and assemble a tree of calls once, at its root.

A *root* is a compiled function that Python calls, and a *callee* one that only compiled functions
call. Left alone, numba optimises each function together with all its callees, so a small function
is optimised again at every level above it. The decorators in `jit.py` pick one of the four
compilers at the end of this file, or numba's own unless `CAN_LINK` is set.

A *library* is numba's holder of one function's LLVM code. These parts of it are private to numba:

    _final_module           the function's code and its callees', which becomes machine code
    _shared_module          the copy of that code which is linked into each caller
    _optimize_final_module  the hook that runs after linking. Should it stop being called,
                            compilation and the kernels get slower, and the results stay the same
    _codegen._tm            LLVM's description of this CPU, its target machine

A function's *linkage* tells LLVM who else may use its body:

    external              anyone, so it must be emitted as it is
    linkonce_odr          other modules may have the same body: copies merge, and unused ones go
    available_externally  it is emitted elsewhere, so no machine code is made for it here
    internal              only this module, so LLVM sees all its calls and may change its arguments
"""

from typing import Any

from llvmlite import binding
from llvmlite.binding import Linkage

from jtbf_dist.solvers.numerics.lowering import REPLACED_PASSES
from jtbf_dist.solvers.numerics.private_names import PrivateNames

# The passes that this file runs, each with its name in the older pass manager of llvmlite 0.44.
_OLDER_PASS_NAMES = {
    "always_inliner": "always_inliner",
    "global_dead_code_eliminate": "global_dce",
    "instruction_combine": "instruction_combining",
    "ipsccp": "ipsccp",
    "jump_threading": "jump_threading",
    "refprune": "refprune",
    "simplify_cfg": "cfg_simplification",
    "sroa": "sroa",
}
_HAS_OLDER_MANAGER = hasattr(binding, "create_module_pass_manager")

_names = PrivateNames()
JITCodeLibrary = _names.find(
    "numba.core.codegen:JITCodeLibrary",
    *("_final_module", "_shared_module", "_optimize_final_module", "_codegen"),
    *("enable_object_caching", "serialize_using_object_code"),
)
Compiler = _names.find("numba.core.compiler:Compiler", "compile_extra", "define_pipelines")
_names.find("numba.core.codegen:JITCPUCodegen", "_tm")
for _function in ("new_module_pass_manager", "pass_builder", "pipeline_tuning_options"):
    _names.find(f"llvmlite.binding:create_{_function}")
for _name in _OLDER_PASS_NAMES.values() if _HAS_OLDER_MANAGER else _OLDER_PASS_NAMES:
    _names.find(f"llvmlite.binding:ModulePassManager.add_{_name}_pass")
# `jit.py` uses these together with the compilers.
_names.find("numba.core.cpu:CPUTargetOptions", "_nrt", "no_cpython_wrapper", "no_cfunc_wrapper")
_names.find("numba.core.dispatcher:Dispatcher", "get_call_template")
unliteral = _names.find("numba.core.types:unliteral")
CAN_LINK = _names.all_exist

# In LLVM, a function's name is _ZN, then each part of its dotted name after that part's length.
_JTBF_PREFIX = "_ZN9jtbf_dist"
_NUMBA_PREFIX = "_ZN5numba"


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc, valid-type]
    """Holds a function that only other compiled functions call."""

    def _optimize_final_module(self) -> None:
        """Keep the unoptimised code for callers to link, and emit no machine code here."""
        self._shared_module = self._final_module.clone()
        # Several callers within one root may each bring a copy.
        _relink(self._shared_module, Linkage.external, Linkage.linkonce_odr)
        # Nothing ever runs this module itself: only the copies inside the roots run.
        for linkage in (Linkage.external, Linkage.linkonce_odr):
            _relink(self._final_module, linkage, Linkage.available_externally)
        builder = binding.create_pass_builder(
            self._codegen._tm, binding.create_pipeline_tuning_options()
        )
        _run(["global_dead_code_eliminate"], self._final_module, builder)  # drops those functions

    def serialize_using_object_code(self) -> Any:
        """Give the callee's code for the cache, and go on with it as another process reads it.

        Reading reorders LLVM's lists of uses, which could change how a root's sums are rounded.
        """
        name, kind, (machine_code, bitcode) = super().serialize_using_object_code()
        self._shared_module = binding.parse_bitcode(bitcode)
        return name, kind, (machine_code, bitcode)


class _RootLibrary(JITCodeLibrary):  # type: ignore[misc, valid-type]
    """Holds a function that Python calls, with all its callees."""

    def _optimize_final_module(self) -> None:
        """Make jtbf's callees internal first, so that LLVM may drop their unused arguments."""
        _relink(self._final_module, Linkage.linkonce_odr, Linkage.internal, prefix=_JTBF_PREFIX)
        self._run_passes()

    def _run_passes(self) -> None:
        """Run numba's usual optimisation, which vectorises and unrolls loops."""
        super()._optimize_final_module()


class _ShortLoopsLibrary(_RootLibrary):
    """A root whose loops are neither vectorised nor unrolled, which pays only for long ones."""

    unrolls = False

    def _run_passes(self) -> None:
        """Run LLVM's standard -O3 passes in place of numba's, tuned by `_pass_builder`."""
        self._spread_constants()
        builder = self._pass_builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()  # drops needless counting of references to arrays
        passes.run(self._final_module, builder)

    def _spread_constants(self) -> None:
        """Carry array sizes that are constant in the root into the loops of its callees.

        A size is hidden in an array's structure, which numba's own functions, such as np.empty,
        fill in. So those are inlined first. These passes serve speed only.
        """
        if _can_force_inlining():
            for function in self._final_module.functions:
                if function.name.startswith(_NUMBA_PREFIX) and not function.is_declaration:
                    function.add_function_attribute("alwaysinline")
        # Four passes lay the constants bare within each function, and the fifth hands them to its
        # callees. The second round does the same for the constants that have just arrived there.
        one_round = [
            "sroa",  # splits structures in memory into plain values
            "instruction_combine",  # works out arithmetic on constants
            "jump_threading",  # skips tests whose outcome is known
            "simplify_cfg",  # removes the branches that are now dead
            "ipsccp",  # fixes each argument that is the same constant in all calls
        ]
        passes = ["always_inliner", *one_round, *one_round, "refprune"]
        _run(passes, self._final_module, self._pass_builder())

    def _pass_builder(self) -> Any:
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.slp_vectorization = False
        tuning.loop_unrolling = self.unrolls
        return binding.create_pass_builder(self._codegen._tm, tuning)


class _FixedLoopsLibrary(_ShortLoopsLibrary):
    """A root whose loops are unrolled, since their lengths are constants."""

    unrolls = True


def _can_force_inlining() -> bool:
    """Try to mark a function. Older releases of llvmlite mark its result, which is invalid code."""
    module = binding.parse_assembly("define i32 @f() { ret i32 0 }")
    try:
        module.get_function("f").add_function_attribute("alwaysinline")
        module.verify()
    except (AttributeError, RuntimeError):
        return False
    return True


def _run(pass_names: list[str], module: Any, builder: Any) -> None:
    """Run LLVM's passes of these names on the module, in this order."""
    if _HAS_OLDER_MANAGER:
        manager, run_options = binding.create_module_pass_manager(), []
        pass_names = [_OLDER_PASS_NAMES[name] for name in pass_names]
    else:
        manager, run_options = binding.create_new_module_pass_manager(), [builder]
    for name in pass_names:
        getattr(manager, f"add_{name}_pass")()
    manager.run(module, *run_options)


def _relink(module: Any, old: Linkage, new: Linkage, prefix: str = "") -> None:
    """Change the linkage of the module's own functions whose names start with `prefix`."""
    for function in module.functions:
        defined_here = not function.is_declaration and function.name.startswith(prefix)
        if defined_here and function.linkage == old:
            function.linkage = new


class CalleeCompiler(Compiler):  # type: ignore[misc, valid-type]
    """For every callee. It is numba's usual pipeline, but writes into a `library_class`."""

    library_class: Any = _CalleeLibrary

    def compile_extra(self, function: Any) -> Any:
        # numba starts each compilation here, and makes a library of its own only if none is set.
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (REPLACED_PASSES.get(step, step), description) for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class RootCompiler(CalleeCompiler):
    """For a root with long loops, which gain from automatic vectorisation."""

    library_class = _RootLibrary


class ShortLoopsCompiler(CalleeCompiler):
    """For a root whose loops have a few turns, in a number that is known only at run time."""

    library_class = _ShortLoopsLibrary


class FixedLoopsCompiler(CalleeCompiler):
    """For a root whose loops have a few turns, in a number that is constant when it compiles."""

    library_class = _FixedLoopsLibrary
