"""Reads a scenario's site file and UE file, each with the settings that apply to it."""

from dataclasses import replace

from jtbf_dist.readers.sites.positions import PositionRequest, Positions, read_positions
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.system.input_file import InputFile


def read_site_file(scenario: Scenario, file: InputFile) -> Positions:
    """Return the positions in the rows of the site file that pass `site_filter`."""
    return read_positions(_site_request(scenario, file))


def read_ue_file(scenario: Scenario, file: InputFile) -> Positions:
    """Return the positions in the UE file.

    Beside a site file, the settings that name columns apply only if the UE file has those columns.
    """
    request = replace(
        _site_request(scenario, file),
        is_site_file=False,
        needs_named_columns=not scenario.sites,
        sheet=scenario.ue_sheet,
        site_filter=(),
    )
    return read_positions(request)


def _site_request(scenario: Scenario, file: InputFile) -> PositionRequest:
    return PositionRequest(
        file=file,
        is_site_file=True,
        needs_named_columns=True,
        sheet=scenario.site_sheet,
        position_columns=scenario.position_columns,
        position_unit=scenario.position_unit,
        site_filter=scenario.site_filter or (),
        cell_column=scenario.cell_column,
        centre=scenario.centre,
        accept=scenario.accept,
    )
