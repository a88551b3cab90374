"""Reads a scenario's site file and UE file, each with the settings that apply to it."""

from jtbf_dist.readers.sites.positions import PositionRequest, Positions, read_positions
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.system.input_file import InputFile


def read_position_file(scenario: Scenario, file: InputFile, *, is_site_file: bool) -> Positions:
    """Return the positions in the UE file, or those in the site file that pass `site_filter`.

    If there are both files, the UE file need not have the columns that the settings name.
    """
    request = PositionRequest(
        file=file,
        is_site_file=is_site_file,
        needs_named_columns=is_site_file or not scenario.sites,
        sheet=scenario.site_sheet if is_site_file else scenario.ue_sheet,
        position_columns=scenario.position_columns,
        position_unit=scenario.position_unit,
        encoding=scenario.encoding,
        site_filter=(scenario.site_filter or ()) if is_site_file else (),
        cell_column=scenario.cell_column,
        centre=scenario.centre,
        accept=scenario.accept,
    )
    return read_positions(request)
