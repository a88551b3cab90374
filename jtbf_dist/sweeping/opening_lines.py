"""Describes a study's network and grid, for the lines that a sweep prints before it starts."""

from jtbf_dist.beamforming.registry import CENTRAL_PRECODERS
from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.store.grid import Grid
from jtbf_dist.study.study import Study


def describe_grid(grid: Grid) -> dict[str, str]:
    """Return a grid's schemes, axes and size as text, by heading."""
    facts = {"schemes": ", ".join(grid.schemes)}
    facts |= {name: format_axis(values) for name, values in grid.axes.items()}
    if grid.together:
        facts["together"] = "; ".join(map(", ".join, grid.together))
    if grid.seed is not None:
        facts["seed"] = str(grid.seed)
    facts["realizations"] = f"{grid.realizations:,}"
    if grid.first_realization:
        facts["realizations"] += f", from number {grid.first_realization}"
    return facts


def describe_networks(study: Study) -> str:
    """Return a sweep's opening line, which says what its network is."""
    first, *others = dict.fromkeys(network.description for network in study.networks)
    return f"{len(others) + 1:,} networks. The first has {first}" if others else first


def warnings(study: Study) -> list[str]:
    """List the warnings about a study, such as of a model that is used outside its range."""
    texts = [text for network in study.networks for text in network.warnings]
    if study.settings.csi_error is None and any(
        network.gives_true_h and not network.gives_error for network in study.networks
    ):
        texts.append(
            "the true channels come without a model of the error, so the outage is null, and "
            "schemes that need one are left out. Give --csi-error or the error's covariance."
        )
    return [f"Warning: {text}" for text in dict.fromkeys([*texts, *_per_drop_warnings(study)])]


def _per_drop_warnings(study: Study) -> list[str]:
    """Say where the settings put a scheme that works on whole drops at a disadvantage."""
    texts = []
    per_drop = {name: choice for name, choice in study.schemes.items() if choice.is_per_drop}
    if per_drop and all(network.realizations_per_drop == 1 for network in study.networks):
        texts.append(
            f"the powers of {', '.join(per_drop)} follow from means over a drop, but each drop "
            "here has one realization. Give --set realizations_per_drop=200, say."
        )
    central = [
        name
        for name, choice in per_drop.items()
        if not choice.code and choice.record.function in CENTRAL_PRECODERS
    ]
    is_ever_coherent = "coherent" in study.axes.get("combining", [study.settings.combining])
    has_clusters = any(network.serves.sum(axis=0).max() > 1 for network in study.networks)
    if central and has_clusters and not is_ever_coherent:
        texts.append(
            f"the beams of {', '.join(central)} cancel interference across BSs, which works only "
            "with --combining coherent. Here they are scored without it."
        )
    return texts
