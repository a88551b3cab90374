"""Makes numba write less LLVM code for the kernels, which then compile about a sixth sooner.

*Lowering* is numba's step from typed Python to LLVM. It gives a stack slot to every variable that
outlives a basic block, and copies the whole value at each use. For the kernels' tuples of dozens of
arrays that is much of the code, and LLVM only removes it again. These names are private to numba:

    _singly_assigned_vars   the variables that get no slot, and stay plain LLVM values
    fnargs                  the LLVM values of the function's arguments
"""

from collections import defaultdict
from typing import Any

import numba

from jtbf_dist.solvers.numerics.private_names import PrivateNames

# A later release might keep these names and change their meaning, which would give wrong code.
_NEWEST_TESTED_NUMBA = (0, 68)

_names = PrivateNames()
Arg = _names.find("numba.core.ir:Arg")
Assign = _names.find("numba.core.ir:Assign")
compute_cfg_from_blocks = _names.find("numba.core.analysis:compute_cfg_from_blocks")
compute_use_defs = _names.find("numba.core.analysis:compute_use_defs")
register_pass = _names.find("numba.core.compiler_machinery:register_pass")
Lower = _names.find(
    "numba.core.lowering:Lower", "_singly_assigned_vars", "fnargs", "init", "lower_assign", "delvar"
)
NativeLowering = _names.find("numba.core.typed_passes:NativeLowering", "lowering_class")


class _FewerSlots(Lower):  # type: ignore[misc, valid-type]
    """Gives no slot to a variable that is assigned once, and has no reference to release."""

    def init(self) -> None:
        super().init()
        # An argument needs no reference of its own, since the caller holds one until the return.
        self._without_slot = {
            name
            for name, value in _assigned_once_before_use(self.blocks).items()
            if self._is_plain_argument(name, value) or not self._counts_references(name)
        }
        self._singly_assigned_vars |= self._without_slot

    def lower_assign(self, target_type: Any, assignment: Any) -> Any:
        name, value = assignment.target.name, assignment.value
        if name in self._without_slot and self._is_plain_argument(name, value):
            return self.fnargs[value.index]
        return super().lower_assign(target_type, assignment)

    def delvar(self, name: str) -> None:
        if name not in self._without_slot:
            super().delvar(name)

    def _is_plain_argument(self, name: str, value: Any) -> bool:
        """Tell whether the variable's value is an argument that needs no conversion."""
        return isinstance(value, Arg) and self.typeof(f"arg.{value.name}") == self.typeof(name)

    def _counts_references(self, name: str) -> bool:
        model = self.context.data_model_manager[self.typeof(name)]
        return bool(self.context.enable_nrt and model.contains_nrt_meminfo())


def _assigned_once_before_use(blocks: dict[int, Any]) -> dict[str, Any]:
    """Give the value of each variable that has one assignment, which every path to a use passes.

    numba writes the blocks in the order of their labels, so it must come first in that order too.
    """
    assignments = defaultdict(list)
    for label, block in blocks.items():
        for assignment in block.find_insts(Assign):
            assignments[assignment.target.name].append((label, assignment.value))
    once = {name: found[0] for name, found in assignments.items() if len(found) == 1}
    dominators = compute_cfg_from_blocks(blocks).dominators()  # the blocks on every path to each
    for label, names in compute_use_defs(blocks).usemap.items():  # what each reads from others
        for name in names & once.keys():
            assigned_in, _ = once[name]
            if assigned_in >= label or assigned_in not in dominators.get(label, ()):
                del once[name]
    return {name: value for name, (_, value) in once.items()}


class _LeanLowering(NativeLowering):  # type: ignore[misc, valid-type]
    """The compiler's pass that takes the place of numba's `NativeLowering`."""

    _name = "jtbf_lean_lowering"
    lowering_class = _FewerSlots


REPLACED_PASSES = {}  # jtbf's passes, by the pass of numba's that each replaces
if _names.all_exist and numba.version_info.short <= _NEWEST_TESTED_NUMBA:
    register_pass(mutates_CFG=True, analysis_only=False)(_LeanLowering)
    REPLACED_PASSES[NativeLowering] = _LeanLowering
