"""The command `jtbf submit` runs a sweep on a cluster, where it goes on without this machine."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from jtbf_cli.terminal import say
from jtbf_dist import InputError, RunError

if TYPE_CHECKING:
    from jtbf_dist.cluster.launch.job_server import JobServer

_TUNNEL_URL = "http://127.0.0.1:8265"  # where `ray dashboard` forwards a cluster's job server to


def submit(
    context: typer.Context,
    command: Annotated[
        list[str] | None,
        typer.Argument(help="After --: sweep or paper, with its own options."),
    ] = None,
    address: Annotated[
        str, typer.Option(metavar="URL", help="The job server, or a tunnel to it.")
    ] = _TUNNEL_URL,
    detach: Annotated[
        bool, typer.Option("--detach", help="Print the job's id and return at once.")
    ] = False,
    attach: Annotated[
        str | None, typer.Option(metavar="JOB", help="Follow the log of an earlier job.")
    ] = None,
    stop: Annotated[
        str | None, typer.Option(metavar="JOB", help="Stop a job. It keeps its finished work.")
    ] = None,
) -> None:
    """Run a sweep as a job on a Ray cluster, and follow its log.

    The job carries this jtbf's code, your settings and up to 95 MiB of input files. It goes on
    after Ctrl-C, or when this machine sleeps. The exit code is the job's.

    \b
    Example, with SINR targets from 0 to 20 dB:
      jtbf submit --address http://127.0.0.1:8265 -- \\
          sweep --gamma 0:2:20 --out s3://my-results/gamma
      jtbf submit --attach jtbf-1a2b3c4d
    """
    from jtbf_cli.submitted_command import pack_command

    _check_one_action(command, attach, stop, detach=detach)
    job = pack_command(command, context) if command else None
    url = _reachable_url(address)

    from jtbf_dist.cluster.launch.job_server import job_server

    job_id = None
    try:
        with job_server(url, say) as server:
            job_id = server.start(job) if job else _existing_job(server, attach or stop or "")
            if stop:
                server.stop(job_id)
            else:
                say(f"Job {job_id}. {_how_to_follow(url, job_id)}")
            if detach:
                print(job_id)
                return
            code = server.follow(job_id, lambda text: print(text, end="", flush=True))
    except KeyboardInterrupt:
        if job_id and not stop:
            say(f"\nThe job goes on. {_how_to_follow(url, job_id)}")
        raise
    except RunError as error:
        if job_id:
            error.add_note(f"To see the job's log again: {_submit_command(url)} --attach {job_id}")
        raise
    raise typer.Exit(0 if stop else code)


def _check_one_action(
    command: list[str] | None, attach: str | None, stop: str | None, *, detach: bool
) -> None:
    if [bool(command), attach is not None, stop is not None].count(True) != 1:
        raise InputError(
            "Give one of: a command, as in `jtbf submit -- sweep --gamma 0:2:20`; "
            "--attach JOB; --stop JOB."
        )
    if detach and attach is not None:
        raise InputError("--attach follows a job and --detach does not. Leave one out.")


def _reachable_url(address: str) -> str:
    """Give --address as a URL, once it is clear that something listens there."""
    from jtbf_dist.cluster.runtime.checks import check_listening

    remedy = (
        f"Give the job server's URL, as in {_TUNNEL_URL} while `ray dashboard FILE.yaml` is open."
    )
    url = address.rstrip("/") if "://" in address else f"http://{address}"
    ports = {"http": 80, "https": 443}
    scheme = url.partition("://")[0]
    if "@" in url:
        raise InputError(
            "--address must hold no password. Ray takes its token from RAY_AUTH_TOKEN."
        )
    if scheme not in ports or address == "auto":
        raise InputError(f"--address {address} is not a job server's. {remedy}")
    check_listening(url, remedy, ports[scheme])
    return url


def _existing_job(server: JobServer, job_id: str) -> str:
    server.check_exists(job_id)
    return job_id


def _submit_command(url: str) -> str:
    return "jtbf submit" if url == _TUNNEL_URL else f"jtbf submit --address {url}"


def _how_to_follow(url: str, job_id: str) -> str:
    command = _submit_command(url)
    return f"Follow or stop it with:\n  {command} --attach {job_id}\n  {command} --stop {job_id}"
