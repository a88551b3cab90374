"""Tells the user, once, that kernels are being compiled."""

from collections.abc import Callable, Iterable

from jtbf_dist.beamforming.registry import Scheme
from jtbf_dist.system.cache import CompileNotice


def prepare_kernels(
    announce: Callable[[str], None] | None = None, schemes: Iterable[Scheme] = ()
) -> None:
    """Choose where the notice goes. Each kernel is compiled on its first call."""
    if announce:
        CompileNotice.announce = announce
