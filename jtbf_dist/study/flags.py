"""Which settings have a flag of their own. The rest are reached with `--set NAME=VALUE`."""

AXES = ("gamma_db", "rho", "nt", "csi_error")

FLAGS = {"gamma_db": "--gamma"} | {
    name: "--" + name.replace("_", "-")
    for names in (
        "rho nt csi_error schemes realizations seed solver combining enforce_max_power",
        "cells bs_per_cell ues_per_cell sites centre",
        "channels variable axes convention noise_power serves",
    )
    for name in names.split()
}

# What a channel file from `jtbf replay` may set. Never schemes: a data file must not run code.
EXPORTED_SETTINGS = (
    *("variable", "axes", "convention", "noise_power", "serves", "csi_error_scale"),
    *("gamma_db", "rho", "csi_error", "gamma_offset_db", "rho_factor"),
    *("combining", "enforce_max_power", "max_bs_power_dbm"),
)
