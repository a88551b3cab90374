"""Describes a study's network and grid, for the lines that a sweep prints before it starts."""

from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.store.grid import Grid
from jtbf_dist.study.study import Study


def describe_grid(grid: Grid) -> dict[str, str]:
    """Return a grid's schemes, axes and size as text, by heading."""
    facts = {"schemes": ", ".join(grid.schemes)}
    facts |= {name: format_axis(values) for name, values in grid.axes.items()}
    if grid.together:
        facts["together"] = "; ".join(map(", ".join, grid.together))
    return facts | {"realizations": f"{grid.realizations:,}"}


def describe_networks(study: Study) -> str:
    """Return a sweep's opening line, which says what its network is."""
    first, *others = dict.fromkeys(network.description for network in study.networks)
    return f"{len(others) + 1:,} networks. The first has {first}" if others else first


def network_warnings(study: Study) -> list[str]:
    """List the warnings of the study's networks, such as of a model used outside its range."""
    texts = (text for network in study.networks for text in network.warnings)
    return [f"Warning: {text}" for text in dict.fromkeys(texts)]
