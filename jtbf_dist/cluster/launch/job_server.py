"""Talks to a cluster's job server (the Ray Jobs API), to start, follow or stop a job."""

import logging
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import ray
import requests
from ray.exceptions import AuthenticationError
from ray.job_submission import JobStatus, JobSubmissionClient

from jtbf_dist.cluster.launch.job import Submission
from jtbf_dist.cluster.runtime import checks, internals
from jtbf_dist.cluster.runtime.environment import ray_environment
from jtbf_dist.errors import InputError, RunError, unknown_name
from jtbf_dist.system.background import in_background

Answer = TypeVar("Answer")
_POLL_S = 1.0
_REQUEST_TIMEOUT_S = 120.0
_EXIT_INTERRUPTED = 130
# Ray would leave out the inputs that lie in a folder such as venv/, or that a .gitignore lists.
_UPLOAD_EVERY_FILE = {
    "RAY_OVERRIDE_RUNTIME_ENV_DEFAULT_EXCLUDES": "",
    "RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1",
}


def _ask(request: Callable[[], Answer]) -> Answer:
    """Make a request, or raise TimeoutError. Ray's client by itself would wait for ever."""
    return in_background(request).result(_REQUEST_TIMEOUT_S)


class JobServer:
    """The jobs of one cluster. `job_server` gives one of these."""

    def __init__(self, client: JobSubmissionClient) -> None:
        self._client = client

    def start(self, job: Submission) -> str:
        """Upload and start the job, and give its id. It then needs nothing from this machine."""
        # A zip file would be simpler than a folder, but older releases of Ray cannot upload one.
        with tempfile.TemporaryDirectory() as folder:
            job.write_folder(Path(folder))
            submit = partial(
                self._client.submit_job,
                submission_id=f"jtbf-{secrets.token_hex(4)}",
                entrypoint=job.entrypoint(),
                runtime_env={
                    "working_dir": folder,
                    # A stopped sweep needs more than Ray's 3 s to store its finished work.
                    "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": "60"},
                },
            )
            return _ask(submit)

    def check_exists(self, job_id: str) -> None:
        """Refuse an id that the cluster does not know, and name those that it does."""
        known = [job.submission_id for job in _ask(self._client.list_jobs) if job.submission_id]
        if not known:
            raise InputError("This cluster has had no jobs. Is --address the right one?")
        if job_id not in known:
            raise unknown_name("job", job_id, known)

    def stop(self, job_id: str) -> None:
        """Ask the job to stop, without waiting until it has."""
        _ask(lambda: self._client.stop_job(job_id))

    def follow(self, job_id: str, write: Callable[[str], None]) -> int:
        """Pass on the job's log from its start to its end, and give the command's exit code."""
        log = ""
        while True:
            # The status comes first, or the last lines of the log could be missed.
            details = _ask(lambda: self._client.get_job_info(job_id))
            shown_chars = len(log)
            log = _ask(lambda: self._client.get_job_logs(job_id)) or log
            write(log[shown_chars:])
            if details.status.is_terminal():
                break
            time.sleep(_POLL_S)
        if details.status == JobStatus.STOPPED:
            return _EXIT_INTERRUPTED
        if details.status == JobStatus.SUCCEEDED:
            return 0
        if "ModuleNotFoundError" in log:
            raise RunError(
                "The cluster lacks a library that the job needs. Set its nodes up with "
                "node/install.sh from `jtbf cluster config`, or install the library on each."
            )
        if (details.driver_exit_code or 0) <= 0:  # it never started, or was killed
            cause, _, _ = (details.message or "").partition(", last")  # Ray adds the last logs
            raise RunError(f"The job failed: {cause}")
        return int(details.driver_exit_code or 1)


@contextmanager
def job_server(url: str, announce: Callable[[str], None]) -> Iterator[JobServer]:
    """Talk to the job server at `url`; whatever goes wrong on the way becomes one message."""
    logging.disable(logging.WARNING)  # Ray's client reports every step
    try:
        # Ray lets this variable, and RAY_ADDRESS after it, win over an explicit address.
        with ray_environment({"RAY_API_SERVER_ADDRESS": url} | _UPLOAD_EVERY_FILE):
            checks.check_token()
            client = _connect(url)
            version = internals.ray_version_of_server(client)
            if version and version != ray.__version__:
                announce(
                    f"Warning: the cluster runs Ray {version}, and this is "
                    f"Ray {ray.__version__}. The job will use the cluster's libraries."
                )
            try:
                yield JobServer(client)
            except RunError:
                raise
            except (requests.RequestException, TimeoutError):
                raise RunError(f"Lost the connection to {url}. Is the tunnel open?") from None
            except RuntimeError as error:
                raise RunError(f"The job server at {url} answered: {error}") from None
    finally:
        logging.disable(logging.NOTSET)


def _connect(url: str) -> JobSubmissionClient:
    try:
        # The client makes two requests as it connects.
        return in_background(lambda: JobSubmissionClient(url)).result(2 * checks.ANSWER_TIMEOUT_S)
    except AuthenticationError:
        raise checks.refused_token(url) from None
    except (OSError, RuntimeError, KeyError):
        raise InputError(
            f"What listens at {url} does not answer as a Ray job server. Give the dashboard's "
            "port (usually 8265), and check that the cluster behind the tunnel is up."
        ) from None
