"""Reads what a file holds beside its channel estimates: true channels, covariances and gains.

A *row* is one realization of the file. Values stay in the file's units and convention.
"""

from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Ints
from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.contents import Contents, open_contents
from jtbf_dist.readers.channels.reading import ChannelReading, read_channels
from jtbf_dist.readers.channels.variable import Array, Variable
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class SideVariable:
    """A variable that broadcasts to `shape`, whose first axis is the file's rows."""

    variable: Variable
    shape: tuple[int, ...]
    has_rows: bool  # whether it varies from row to row

    def read(self, rows: Ints) -> Array:
        """Return its values for some rows in ascending order, as (row, *shape[1:])."""
        box = [slice(0, size) for size in self.variable.shape]
        if not self.has_rows:
            values = self.variable.read(tuple(box))
        else:
            box[0] = slice(int(rows[0]), int(rows[-1]) + 1)
            values = np.asarray(self.variable.read(tuple(box)))[rows - rows[0]]
            values = values.reshape(values.shape + (1,) * (len(self.shape) - values.ndim))
        return np.broadcast_to(values, (len(rows), *self.shape[1:]))


def find_side_variable(contents: Contents, name: str, axes: dict[str, int]) -> SideVariable:
    """Return the variable of this name, or refuse it unless it broadcasts to the sizes of `axes`.

    The first axis is the realization. An axis whose name begins with "antenna" must be whole.
    """
    variable, shape = contents.find(name), tuple(axes.values())
    found = variable.shape
    lost_axes = (1,) * (len(shape) - len(found))  # MATLAB drops trailing axes of size 1
    if found + lost_axes == shape:
        return SideVariable(variable, shape, has_rows=bool(found))
    pairs = zip(lost_axes + found, axes.items(), strict=False)
    broadcasts = len(found) <= len(shape) and all(
        size == whole or (size == 1 and not axis.startswith("antenna"))
        for size, (axis, whole) in pairs
    )
    if not broadcasts or variable.padded_axes:  # padded: joined from arrays of unequal shapes
        raise contents.error_with_listing(
            f"{name} has the shape {found}. It must be ({', '.join(axes)}) = {shape}, or "
            "broadcast to that."
        )
    return SideVariable(variable, shape, has_rows=len(found) == len(shape) and found[0] > 1)


def read_true_channels(
    scenario: Scenario, contents: Contents, estimates: ChannelReading
) -> ChannelReading | None:
    """Return the true channels that the scenario names, which are laid out as the `estimates`."""
    name = scenario.true_variable
    if scenario.true_channels:
        contents = open_contents(scenario.files()["true_channels"])
        if name is None and all(map(contents.has, estimates.variables.names)):
            name = estimates.variables.requested
    elif name is None:
        return None
    settings = scenario.model_copy(update={"variable": name, "skip_blocked_ues": False})
    try:
        reading = read_channels(contents, settings, scenario.accept)
    except InputError as error:
        cause = str(error).replace("--variable", "--true-variable")
        raise InputError(f"In the true channels: {cause}") from None
    both = reading.coefficients.axes, estimates.coefficients.axes
    roles = ["realization", "bs", "ue", "ue_antenna", "antenna"]
    if all(axes.size("ue_antenna") == 1 for axes in both):
        roles.remove("ue_antenna")
    true_sizes, sizes = (tuple(map(axes.size, roles)) for axes in both)
    if true_sizes != sizes:
        raise InputError(
            f"As ({', '.join(roles)}), the estimates are {sizes} but the true channels "
            f"are {true_sizes}. Save both with the same shape."
        )
    return reading
