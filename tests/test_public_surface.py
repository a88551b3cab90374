"""The released names. Programs depend on them: add to these lists, and never take from them."""

import inspect
from dataclasses import fields
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import jtbf_dist
from jtbf_cli.app import app
from jtbf_dist.beamforming.registry import COMBININGS, SCHEMES, SOLVERS
from jtbf_dist.settings.catalogue import SETTINGS as DECLARED
from jtbf_dist.status import STATUS_NAMES

POINT_FLAGS = """--nr --streams
    --gamma --rho --nt --csi-error --seed --solver --combining --max-power --cells
    --bs-per-cell --ues-per-cell --layout --cluster-size --bss --ues --propagation --pilots
    --position-unit --convention --noise-power --gains --network --set"""
FLAGS = {
    "": "--version --install-completion --show-completion",
    "sweep": """--gamma --rho --nt --Nt --csi-error --schemes --realizations --seed --solver
        --first-realization
        --combining --enforce-max-power --together --time-limit --exact-outage --max-power
        --cells --bs-per-cell --ues-per-cell --layout --wrap-around --cluster-size --bss --ues
        --nr --Nr --streams --propagation --pilots --sites --centre --position-unit --channels
        --variable --axes --convention --noise-power --serves --noise-variable --gains
        --skip-blocked-ues --true-channels --true-variable --error-cov-variable --encoding --network
        --accept --config --set --out --address
        --workers --no-ray --precision --retry-failed --redo-changed --dry-run --full --json
        --quiet""",
    "status": "run",
    "report": "run --common --all-figures --full --json --quiet",
    "plot": """runs --x --y --cdf --against --common --by --where --label --order --hide --bands
        --log-x --log-y --xlim --ylim --xlabel --ylabel --out --quiet --histogram --bins --trace
        --scale --math --style --legend""",
    "compare": "run --against --y --common --out --json --quiet",
    "replay": f"run {POINT_FLAGS} --realization --scheme --export",
    "export": f"run {POINT_FLAGS} --out --scheme --address --workers --no-ray",
    "merge": "runs --out --add-axis --pool",
    "drop": "run --scheme",
    "paper": """--realizations --seed --out --address --workers --no-ray --retry-failed --full
        --json --quiet""",
    "init": "file",
    "submit": "command --address --detach --attach --stop",
    "cluster": "",
    "cluster config": """provider --region --bucket --instance-type --workers --cpus --ssh-cidr
        --project --image --name --out --force""",
}
SETTINGS = """gamma_db rho nt csi_error schemes realizations seed solver combining enforce_max_power
    together time_limit_s exact_outage first_realization ue_antennas streams
    max_bs_power_dbm gamma_offset_db rho_factor circuit_power_w amplifier_efficiency
    cells bs_per_cell ues_per_cell min_distance_m
    realizations_per_drop layout wrap_around cluster_size cell_distance_m bs_ring_m
    first_bs_angle_deg bss ues side_m propagation path_loss_at_1km_db
    path_loss_per_decade_db shadowing_db antenna_gain_dbi noise_dbm_per_hz bandwidth_hz rician_k_db
    antenna_correlation carrier_ghz bs_height_m ue_height_m line_of_sight pilots pilot_power_dbm
    sites centre area_radius_m site_filter position_columns cell_column
    ue_radius_m position_unit site_sheet ue_positions ue_sheet channels variable axes convention
    noise_power serves csi_error_scale noise_variable gains skip_blocked_ues accept
    cross_gain_db shadowing_distance_m angular_spread_deg elevation_spread_deg csi_error_shape
    cluster_rule coherence_samples true_channels true_variable error_cov_variable gain_variable
    pre_log
    encoding network"""
ROW_COLUMNS = """scheme gamma_db rho nt csi_error realization ue cell status sinr_db design_sinr_db
    outage ue_power_mw serving_bs_count total_power_mw max_bs_power_mw power_bound_mw
    used_fallback achieved_gamma_db gamma_bound_db"""
EVERY_TABLE = """scheme gamma_db rho nt csi_error realizations drops ok_share infeasible_share
    no_rank_one_share not_found_share failed_share"""
# Each table's plain columns, and those that come with NAME_low and NAME_high.
TABLE_COLUMNS = {
    "cdf": ("sinr_db", "cdf"),
    "power": (
        "paired_realizations fallback_share",
        """ok_share median_dbm mean_dbm geometric_mean_dbm median_gap_db mean_gap_db
        above_limit_when_solved mean_excess_db""",
    ),
    "satisfaction": (
        "near_miss_share",
        "satisfied satisfied_when_solved satisfied_exact satisfied_exact_when_solved",
    ),
    "efficiency": (
        "",
        """median_bps_hz_per_w median_when_solved_bps_hz_per_w ratio_of_means_bps_hz_per_w
        mean_rate_bps_hz""",
    ),
    "rate": ("", "sum_rate_bps_hz worst_ue_rate_bps_hz p5_ue_rate_bps_hz achieved_gamma_db"),
}
NETWORK_ARRAYS = "error_cov channel_cov channel_mean gain pilot bs_xy_m ue_xy_m"
SIGNATURES = {
    "solve": """h serves scheme='r-jtbf' * gamma_db=12.0 rho=0.1 error_std=0.0 error_cov=None
        noise_power=1.0 max_bs_power=None combining='noncoherent' solver='auto' gain=None
        exact_outage=False ue_antennas=1 streams=None""",
    "sweep": """* config=None out=None address=None workers=None no_ray=False precision=None
        retry_failed=False redo_changed=False progress=True **settings""",
    "open_run": "path",
    "merge": "*runs out add_axis=() pool=False",
    "scheme": "* batch=False ignores=() files=() per_drop=False",
    "Run.tables": "self * common=False",
    "Run.ue_rates": "self * common=False",
    "Run.compare": "self against y=None * common=False",
    "Run.metrics": "self * means=False",
    "Run.arrays": "self * scheme=None address=None workers=None no_ray=False progress=True **axes",
    "Run.drop": "self *schemes",
    "Run.report": "self * progress=False common=False all_figures=False",
    "Run.plot": """self *others x=None y=None cdf=None histogram=None bins=None trace=None
        against=None common=False by=None where=None labels=None order=None hide=None bands=True
        log_x=None log_y=None xlim=None ylim=None xlabel=None ylabel=None scale=1 math=False
        style=None legend=None ax=None out=None""",
    "Run.replay": """self realization=0 * scheme=None gamma_db=None rho=None nt=None csi_error=None
        solver=None **axes""",
}


def words(text):
    return text.split()


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def parameters(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(bare))[1:-1].split(", ")


def command_at(path):
    command = typer.main.get_command(app)
    for name in words(path):
        command = command.commands[name]
    return command


def test_names():
    names = """Design InputError NetworkDraw Run RunError SchemeProblem __version__ merge open_run
        scheme solve sweep"""
    assert jtbf_dist.__all__ == words(names)
    assert all(getattr(jtbf_dist, name).__doc__ for name in jtbf_dist.__all__)
    assert issubclass(jtbf_dist.InputError, ValueError)
    assert (Path(jtbf_dist.__file__).parent / "py.typed").exists()


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    assert parameters(attrgetter(name)(jtbf_dist)) == words(SIGNATURES[name])


def test_result_attributes():
    design = "status beams power power_bound outage used_fallback achieved_gamma_db gamma_bound_db"
    assert [field.name for field in fields(jtbf_dist.Design)] == words(design)
    problem = "h serves error_std gamma rho max_bs_power capped coherent realization rng"
    assert list(inspect.signature(jtbf_dist.SchemeProblem).parameters) == words(
        f"{problem} pilots pilot_power ue_antennas streams {NETWORK_ARRAYS}"
    )
    assert public(jtbf_dist.Run) == set(
        words("""path settings rows dataset tables status report plot replay metrics arrays drop
            compare ue_rates""")
    )
    draw = "rng drop realizations nt ue_antennas"
    assert [field.name for field in fields(jtbf_dist.NetworkDraw)] == words(draw)


def test_choices_and_settings():
    assert list(SCHEMES) == words(
        """r-jtbf r-jtbf-tight sphere-bounding worst-case nr-jtbf nr-jtbf-printed nr-njtbf zf bd mrt
        rzf wmmse max-min r-max-min conjugate l-mmse lp-mmse c-mmse p-mmse"""
    )
    assert [*SOLVERS, *COMBININGS] == words("auto clarabel scs mosek noncoherent coherent")
    assert list(STATUS_NAMES) == words("ok infeasible no_rank_one not_found failed")
    assert set(DECLARED) == set(words(SETTINGS))


@pytest.mark.parametrize("path", FLAGS)
def test_flags_and_help(jtbf, path):
    command = command_at(path)
    assert {flag for option in command.params for flag in option.opts} == set(words(FLAGS[path]))
    assert all(f"{path} {name}".strip() in FLAGS for name in getattr(command, "commands", ()))
    shown = jtbf(*words(path), "--help")
    assert shown.code == 0 and "Example" in shown.out
    assert max(map(len, shown.out.splitlines())) <= 80


def test_columns(tmp_path):
    run = jtbf_dist.sweep(schemes="mrt", realizations=2, out=tmp_path / "run", no_ray=True)
    assert run.rows().column_names == words(ROW_COLUMNS)
    expected = {
        table: {*words(EVERY_TABLE), *words(plain)}
        | {name + end for name in words(estimates) for end in ("", "_low", "_high")}
        for table, (plain, estimates) in TABLE_COLUMNS.items()
    }
    assert {name: set(table.column_names) for name, table in run.tables().items()} == expected
    counts = "scheme wanted stored missing ok infeasible no_rank_one not_found failed used_fallback"
    assert run.status().column_names == words(counts)
    replay = """point realization status h true_h error_std serves beams power_mw power_bound_mw
        target_db rho design_sinr_db sinr_db outage export at cause metrics achieved_gamma_db"""
    assert public(run.replay()) == set(words(f"{replay} {NETWORK_ARRAYS}"))
