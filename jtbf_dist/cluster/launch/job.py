"""Packs a jtbf command as a job for a cluster's head: the code, the inputs and a command line."""

import io
import os
import shlex
import shutil
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jtbf_dist.cluster.launch.this_code import build_wheel
from jtbf_dist.cluster.runtime.environment import JOB_CONFIG_VARIABLE
from jtbf_dist.errors import InputError

# Ray's job server takes uploads of up to 100 MiB, the code included.
MAX_INPUT_MIB = 95
# Stands for the job's folder on the head. No real argument can hold this character.
_JOB_FOLDER = "\0"
# On the head, the command `python` may be missing or be another Python than Ray's. Ray's Python
# imports this file as it starts the job, and so leaves its own path for the entrypoint to use.
_SITECUSTOMIZE = "import os, sys\nos.environ['JTBF_PYTHON'] = sys.executable\n"


@dataclass(frozen=True)
class Submission:
    """A command that is ready to send, with the files that it reads."""

    words: Sequence[str]  # what follows `jtbf`, with input files named by `place_on_head`
    inputs: Sequence[Path] = ()
    import_folders: Sequence[Path] = ()  # from which own schemes import some of the inputs

    def __post_init__(self) -> None:
        size_mib = sum(path.stat().st_size for path in self.inputs) / 2**20
        if size_mib > MAX_INPUT_MIB:
            raise InputError(
                f"The input files hold {size_mib:,.0f} MiB, and a job can carry {MAX_INPUT_MIB}. "
                "Copy them to the head node (`ray rsync-up`) and run the command there, "
                "with --address auto."
            )

    @property
    def _paths(self) -> list[Path]:
        return [*self.inputs, *self.import_folders]

    def write_folder(self, folder: Path) -> None:
        """Write the job's code and inputs into `folder`, which Ray puts first on Python's path."""
        zipfile.ZipFile(io.BytesIO(build_wheel())).extractall(folder)
        (folder / "sitecustomize.py").write_text(_SITECUSTOMIZE)
        for path in self.inputs:
            copy = folder / _path_in_job(path, self._paths)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)

    def entrypoint(self) -> str:
        """Give the shell command that the head runs, starting in the job's folder."""
        words = _quoted(self.words)
        python_path = ""
        for folder in self.import_folders:
            on_head = _quoted([place_on_head(folder, self._paths)])
            python_path += f'export PYTHONPATH={on_head}:"$PYTHONPATH"; '
        return (
            # Ray deletes the job's folder afterwards, so a relative --out must not land in it.
            "job=$PWD; cd; "
            # Or every worker would fetch that folder, input files and all.
            f"unset {JOB_CONFIG_VARIABLE}; "
            f'{python_path}exec "${{JTBF_PYTHON:-python}}" -P -m jtbf_cli {words}'
        )


def _quoted(words: Sequence[str]) -> str:
    """Quote the words for the head's shell, in which `$job` is the job's folder."""
    # shlex puts a word with the placeholder in single quotes. Close them, expand $job, reopen them.
    return shlex.join(words).replace(_JOB_FOLDER, "'\"$job\"'")


def place_on_head(path: Path, inputs: Sequence[Path]) -> str:
    """Give the command's argument for `path`, which becomes $job/inputs/... on the head.

    `inputs` must be all the files and import folders of the `Submission`.
    """
    return f"{_JOB_FOLDER}/{_path_in_job(path, inputs)}"


def _path_in_job(path: Path, inputs: Sequence[Path]) -> str:
    """Give a file's path in the job's folder. Files keep their places relative to each other."""
    if len({file.absolute().drive.lower() for file in inputs}) > 1:
        raise InputError("The input files are on several drives. Copy them to one.")
    root = os.path.commonpath([file.absolute().parent for file in inputs])
    return f"inputs/{path.absolute().relative_to(root).as_posix()}"
