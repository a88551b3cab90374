"""The command `jtbf cluster` writes launch files for AWS, Google Cloud, Kubernetes or Slurm."""

import os
import shlex
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from jtbf_cli.command import Command
from jtbf_cli.terminal import say

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


@app.callback()
def _cluster() -> None:
    """Write launch files for a cluster.

    \b
    Example, for 4 Slurm nodes of 32 CPUs:
      jtbf cluster config slurm --workers 4 --cpus 32
    """


@app.command(cls=Command)
def config(
    provider: Annotated[str, typer.Argument(help="aws, gcp, kubernetes or slurm.")],
    region: Annotated[str | None, _option("NAME", "Cloud region; for gcp, or a zone.")] = None,
    bucket: Annotated[str | None, _option("URI", "An existing bucket for the results.")] = None,
    instance_type: Annotated[
        str | None, _option("TYPE", "Worker machine type. [default: one with 16 CPUs]")
    ] = None,
    workers: Annotated[
        int | None, _option("N", "Most worker machines or pods at once. [default: 8]")
    ] = None,
    cpus: Annotated[
        int | None, _option("N", "CPUs per Slurm node (16) or Kubernetes pod (4).")
    ] = None,
    ssh_cidr: Annotated[
        str | None, _option("RANGE", "Your public IPv4 address or range: SSH admits no other.")
    ] = None,
    project: Annotated[str | None, _option("ID", "Google Cloud project.")] = None,
    image: Annotated[str | None, _option("NAME", "Where you will push the Docker image.")] = None,
    name: Annotated[str | None, _option("NAME", "The cluster's name. [default: jtbf]")] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write.")] = Path(
        "jtbf-cluster"
    ),
    force: Annotated[bool, typer.Option("--force", help="Overwrite files that differ.")] = False,
) -> None:
    """Write one provider's launch files. Nothing is launched.

    The files pin Python, Ray and the libraries to the versions here, and come with a wheel of
    this very jtbf.

    \b
    Each provider needs:
      aws         --region --bucket --ssh-cidr
      gcp         --region --bucket --ssh-cidr --project
      kubernetes  --bucket --image
      slurm       nothing

    \b
    Example, for up to 8 spot machines of 16 CPUs:
      jtbf cluster config aws --region eu-west-1 --bucket my-results \\
          --ssh-cidr 203.0.113.7/32 --instance-type c6i.4xlarge --workers 8
    """
    from jtbf_dist.cluster.launch.launch_files import plan_launch, write_launch
    from jtbf_dist.cluster.launch.providers import Options
    from jtbf_dist.cluster.launch.this_code import Versions

    options = Options(
        region=region,
        bucket=bucket,
        instance_type=instance_type,
        workers=workers,
        cpus=cpus,
        ssh_cidr=ssh_cidr,
        project=project,
        image=image,
        name=name,
    )
    launch = plan_launch(provider, options, Versions.installed())
    if unused := options.unread_flags():
        say(f"Warning: {provider} has no use for {', '.join(unused)}.")
    folder = Path(os.path.expanduser(out))  # noqa: PTH111 (keeps ~unknown)
    for path in write_launch(launch, folder, force=force):
        print(path)
    steps = f"cd {shlex.quote(str(folder))}\n{launch.next_steps}"
    say(f"\nNext:\n{textwrap.indent(steps, '  ')}")
