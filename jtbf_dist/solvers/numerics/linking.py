"""Makes numba optimise and assemble a call tree once, at its root.

Left alone, it does both for every function together with all its callees, so the cost of small
functions multiplies with their depth. The hook used here is private to numba. Should it stop being
called, compilation and the kernels get slower, and the results stay the same.
"""

from typing import Any

from llvmlite import binding
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Keep the code for callers to link, and emit none of it here."""
        self._shared_module = self._final_module.clone()
        _relink(self._shared_module, Linkage.external, Linkage.linkonce_odr)
        for linkage in (Linkage.external, Linkage.linkonce_odr):
            _relink(self._final_module, linkage, Linkage.available_externally)


class _RootLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Private callees lose their unused arguments, of which a tuple of arrays has many."""
        _relink(self._final_module, Linkage.linkonce_odr, Linkage.internal, prefix="_ZN9jtbf_dist")
        self._run_passes()

    def _run_passes(self) -> None:
        super()._optimize_final_module()


class _ShortLoopsLibrary(_RootLibrary):
    """Vectorising or unrolling a loop of unknown length costs more than a few turns of it."""

    unrolls = False

    def _run_passes(self) -> None:
        self._spread_constants()
        builder = self._builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _spread_constants(self) -> None:
        """Into the callees. Shapes come through the functions that build arrays, once inlined."""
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
        passes.run(self._final_module, self._builder())

    def _builder(self) -> Any:
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.slp_vectorization = False
        tuning.loop_unrolling = self.unrolls
        return binding.create_pass_builder(self._codegen._tm, tuning)


class _FixedLoopsLibrary(_ShortLoopsLibrary):
    unrolls = True


def _relink(module: Any, old: Linkage, new: Linkage, prefix: str = "") -> None:
    for function in module.functions:
        defined_here = not function.is_declaration and function.name.startswith(prefix)
        if defined_here and function.linkage == old:
            function.linkage = new


class CalleeCompiler(Compiler):  # type: ignore[misc]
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
