"""`python -m bench [SECTION ...]` runs the named sections, or all."""

import os
import platform
import sys

from jtbf_dist.cluster.runtime.environment import ONE_THREAD

os.environ.update(ONE_THREAD)  # before numpy loads its BLAS

from bench import (
    cell_free,
    features,
    large,
    networks,
    random_problems,
    rates,
    robust,
    site_files,
    solvers,
    start_up,
    sweeps,
    tight_outage,
    ue_antennas,
)

SECTIONS = {
    "solvers": solvers.run,
    "robust": robust.run,
    "features": features.run,
    "tight": tight_outage.run,
    "rates": rates.run,
    "ue-antennas": ue_antennas.run,
    "networks": networks.run,
    "cell-free": cell_free.run,
    "large": large.run,
    "random": random_problems.run,
    "sweeps": sweeps.run,
    "tables": sweeps.run_tables,
    "start-up": start_up.run,
    "site-files": site_files.run,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(SECTIONS)
    if not set(names) <= set(SECTIONS):
        sys.exit(f"Choose sections from: {', '.join(SECTIONS)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        print(f"\n{name}")
        SECTIONS[name]()
