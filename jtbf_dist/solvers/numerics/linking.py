"""Compilers that make numba optimise and assemble a tree of calls once, at its root.

Left alone, numba does both for every function together with all its callees, so the cost of small
functions multiplies with their depth. A *library* is numba's holder of one function's LLVM code.
The hook used here, `_optimize_final_module`, is private to numba. Should it stop being called,
compilation and the kernels get slower, and the results stay the same.
"""

from typing import Any

from llvmlite import binding
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Holds a function that only other compiled functions call."""

    def _optimize_final_module(self) -> None:
        """Keep the unoptimised code for callers to link, and emit no machine code here."""
        self._shared_module = self._final_module.clone()
        _relink(self._shared_module, Linkage.external, Linkage.linkonce_odr)
        for linkage in (Linkage.external, Linkage.linkonce_odr):
            _relink(self._final_module, linkage, Linkage.available_externally)


class _RootLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Holds a function that Python calls, with all its callees."""

    def _optimize_final_module(self) -> None:
        """Make the callees private first, so that LLVM may drop their unused arguments."""
        _relink(self._final_module, Linkage.linkonce_odr, Linkage.internal, prefix="_ZN9jtbf_dist")
        self._run_passes()

    def _run_passes(self) -> None:
        super()._optimize_final_module()


class _ShortLoopsLibrary(_RootLibrary):
    """A root whose loops are neither vectorised nor unrolled, which pays only for long ones."""

    unrolls = False

    def _run_passes(self) -> None:
        self._spread_constants()
        builder = self._pass_builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _spread_constants(self) -> None:
        """Pass constant sizes into the callees, after inlining numba's own array functions."""
        for function in self._final_module.functions:
            if function.name.startswith("_ZN5numba") and not function.is_declaration:
                function.add_function_attribute("alwaysinline")
        passes = binding.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        for _ in range(2):
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_jump_threading_pass()
            passes.add_simplify_cfg_pass()
            passes.add_ipsccp_pass()
        passes.add_refprune_pass()
        passes.run(self._final_module, self._pass_builder())

    def _pass_builder(self) -> Any:
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.slp_vectorization = False
        tuning.loop_unrolling = self.unrolls
        return binding.create_pass_builder(self._codegen._tm, tuning)


class _FixedLoopsLibrary(_ShortLoopsLibrary):
    """A root whose loops are unrolled, since their lengths are constants."""

    unrolls = True


def _relink(module: Any, old: Linkage, new: Linkage, prefix: str = "") -> None:
    """Change the linkage of the module's own functions whose names start with `prefix`."""
    for function in module.functions:
        defined_here = not function.is_declaration and function.name.startswith(prefix)
        if defined_here and function.linkage == old:
            function.linkage = new


class CalleeCompiler(Compiler):  # type: ignore[misc]
    """numba's usual pipeline, writing into a library of the class `library_class`."""

    library_class: Any = _CalleeLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class RootCompiler(CalleeCompiler):
    library_class = _RootLibrary


class ShortLoopsCompiler(CalleeCompiler):
    library_class = _ShortLoopsLibrary


class FixedLoopsCompiler(CalleeCompiler):
    library_class = _FixedLoopsLibrary
