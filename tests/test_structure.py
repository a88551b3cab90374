"""Imports run one way, start-up stays light, and the manual's links and examples hold."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "jtbf_dist"
# Each folder, and the others that it may import. A module belongs to the longest name that fits.
MAY_IMPORT = {
    "system": "",
    "store": "system",
    "cluster.runtime": "system",
    "cluster.launch": "system cluster.runtime",
    "solvers.numerics": "system",
    "beamforming": "system solvers.numerics",
    "solvers": "system solvers.numerics beamforming",
    "beamforming.schemes": "beamforming solvers",
    "beamforming.design": "beamforming solvers",
    "settings": "system beamforming store",
    "readers": "system settings",
    "network": "system settings readers beamforming",
    "own_code": "system settings beamforming network",
    "study": "system settings readers network beamforming own_code store",
    "analysis": "beamforming store",
    "sweeping": "system settings network beamforming beamforming.design solvers own_code study "
    "store analysis cluster.runtime",
    "runs": "system settings readers network beamforming solvers own_code study store analysis "
    "sweeping",
    "report": "system settings beamforming study store analysis",
    "paper": "network beamforming study store analysis report",
}
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): ast.parse(file.read_bytes())
    for file in PACKAGE.rglob("*.py")
    if file.stem != "__init__"
}


def imports_of(module):
    """Every module named by an import, those inside functions too."""
    found = set()
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found


def folder_of(module):
    fitting = [name for name in MAY_IMPORT if f"{module}.".startswith(f"jtbf_dist.{name}.")]
    return max(fitting, key=len, default=None)


def test_every_folder_is_in_the_layout_and_has_its_tests():
    folders = {name.partition(".")[0] for name in MAY_IMPORT}
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == folders
    assert all(any((ROOT / "tests" / folder).rglob("test_*.py")) for folder in folders)


def test_only_what_every_folder_shares_lies_outside_them():
    loose = {module.removeprefix("jtbf_dist.") for module in MODULES if not folder_of(module)}
    assert loose == {"_version", "api", "arrays", "errors", "status"}


def test_the_layers_have_an_order():
    graph = {folder: others.split() for folder, others in MAY_IMPORT.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(MAY_IMPORT)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    imported = {name for m in MODULES if folder_of(m) == folder for name in imports_of(m)}
    ours = {folder_of(name) for name in imported & set(MODULES)}
    assert ours <= {None, folder, *MAY_IMPORT[folder].split()}
    packages = {name.partition(".")[0] for name in imported}
    assert "jtbf_cli" not in packages and "jtbf_dist.api" not in imported
    assert "ray" not in packages or folder.startswith(("cluster", "sweeping"))


def test_an_entry_is_cached_under_every_file_that_it_imports():
    from jtbf_dist.solvers.numerics.machine_code import sources_of

    def module_of(file):
        return ".".join(file.relative_to(ROOT).with_suffix("").parts)

    files = [f for f in PACKAGE.rglob("*.py") if re.search(rb"\n@\w*entry\n", f.read_bytes())]
    assert files
    for file in files:
        hashed = set(map(module_of, sources_of(file)))
        imported = {name for module in hashed & set(MODULES) for name in imports_of(module)}
        assert imported & set(MODULES) - hashed == {"jtbf_dist.solvers.numerics.machine_code"}, file


def private_ray_names(tree):
    """Ray's private modules, however named; and, where Ray is imported, others' private members."""
    nodes = list(ast.walk(tree))
    imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    imported = {
        alias.asname or alias.name: f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".")
        for node in imports
        for alias in node.names
    }
    from_ray = {name for name, path in imported.items() if path.split(".")[0] == "ray"}
    texts = [node.value for node in nodes if isinstance(node, ast.Constant)]
    private_path = re.compile(r"\bray(\.\w+)*[.:](_[a-zA-Z]|core\.generated|rpc\.)")
    found = [text for text in map(str, [*imported.values(), *texts]) if private_path.search(text)]
    for node in nodes if from_ray else ():
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "os"):
            found += re.findall(r"^_(?!_|replace$|asdict$|fields$).*", node.attr)
        elif isinstance(node, ast.keyword):
            found += re.findall(r"^_.*", node.arg or "")
        elif isinstance(node, ast.ClassDef):  # a subclass reaches them through self
            found += [b for b in map(ast.unparse, node.bases) if b.split(".")[0] in from_ray]
    return found


def test_rays_private_names_are_in_one_file():
    files = [file for folder in (PACKAGE, ROOT / "cli") for file in folder.rglob("*.py")]
    found = {
        file.relative_to(ROOT).as_posix(): names
        for file in files
        if (names := private_ray_names(ast.parse(file.read_bytes())))
    }
    assert found.pop("jtbf_dist/cluster/runtime/internals.py")
    assert found == {}


@pytest.mark.parametrize(
    "source",
    [
        "from ray._private.utils import get_num_cpus",
        "from ray import _raylet",
        "import ray; ray._raylet.GcsClient()",
        "import ray; config._runtime_env_has_working_dir = None",
        "import ray; ray.init(_system_config={})",
        "from ray.job_submission import JobSubmissionClient as Base\nclass Client(Base): ...",
        "mock.patch('ray._private.node.Node.start_api_server')",
        "import_module('ray.core.generated.ray_client_pb2')",
    ],
)
def test_each_way_to_a_private_name_is_seen(source):
    assert private_ray_names(ast.parse(source))


def test_no_imports_run_in_a_circle():
    graph = {module: imports_of(module) & set(MODULES) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("arguments", ["--help", "sweep --rho 1", "sweep --schemes nope"])
def test_help_and_input_errors_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "jtbf_cli", *arguments.split()]
    loaded = set(
        re.findall(r"\| +(\w+)", subprocess.run(command, capture_output=True, text=True).stderr)
    )
    assert "typer" in loaded
    assert not loaded & {
        "ray",
        "numba",
        "cvxpy",
        "scipy",
        "pyarrow",
        "duckdb",
        "matplotlib",
        "h5py",
    }


@pytest.mark.parametrize(
    "page",
    sorted([*ROOT.glob("*.md"), *ROOT.glob("cluster/*.md"), *ROOT.glob("docs/**/*.md")]),
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"\s]+)[)"]', page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]


def test_the_readme_lists_every_page():
    linked = set(
        re.findall(r"\| \[[\w-]+\]\((docs/\S+)\)", (ROOT / "README.md").read_text("utf-8"))
    )
    assert linked == {page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md")}


def test_the_model_pages_example_runs():
    page = (ROOT / "docs/reference/model.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    assert names["solved"].any()
