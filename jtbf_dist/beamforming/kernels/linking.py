"""Makes numba optimise and assemble a call tree once, at its root.

Left alone, it does both for every function together with all its callees, so the cost of small
functions multiplies with their depth. The hook used here is private to numba. Should it stop being
called, compilation gets slower and the results stay the same.
"""

from typing import Any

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
        super()._optimize_final_module()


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
