"""Numba's compiler, changed to optimise and assemble each function once for each kernel.

Numba's own does so for every function together with all that it calls, so the work on a function
deep in the search is repeated dozens of times.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _InnerLibrary(JITCodeLibrary):
    """One function's code, which is only kept for the kernels to link."""

    _linking_libraries: list[Any]
    _final_module: Any

    def finalize(self) -> None:
        self.callees, self._linking_libraries = self._linking_libraries, []
        self.code = self._final_module
        # Numba writes to the function's global variables, so only those become machine code.
        shared = [g for g in self.code.global_variables if g.linkage == llvm.Linkage.common]
        self._final_module = llvm.parse_assembly("\n".join(map(str, shared)))
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        """Return the code with its callees, for a caller that Numba compiles in its own way."""
        module = self.code.clone()
        _link(module, self.callees)
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


class _KernelLibrary(JITCodeLibrary):
    """A kernel with its own copy of every function that it calls."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        _link(module, self._linking_libraries)
        self._linking_libraries = []
        for function in module.functions:
            if not (function.is_declaration or function.name in own):
                function.linkage = "internal"  # so LLVM drops the arguments that it does not use
        super().finalize()


def _link(module: Any, libraries: list[Any]) -> None:
    """Link these libraries into the module, and all that they call."""
    reached = list(dict.fromkeys(libraries))
    for library in reached:
        if isinstance(library, _InnerLibrary):
            module.link_in(library.code, preserve=True)
            reached += [each for each in dict.fromkeys(library.callees) if each not in reached]
    for library in reached:  # last, since only what is called by then is taken from these
        if not isinstance(library, _InnerLibrary):
            module.link_in(library._get_module_for_linking(), preserve=True)


def _compiler(library: type) -> type:
    class WithOwnLibrary(Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return WithOwnLibrary


InnerCompiler, KernelCompiler = _compiler(_InnerLibrary), _compiler(_KernelLibrary)
