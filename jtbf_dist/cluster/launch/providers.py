"""Says for each provider of clusters which templates it has and which options it needs.

A provider's function checks its options and turns them into the values for its templates.
"""

import ipaddress
import json
import re
from collections.abc import Callable
from dataclasses import dataclass

from jtbf_dist.errors import InputError, unknown_name

_MAX_COUNT = 10_000
_DEFAULT_CPUS = 16
_DEFAULT_POD_CPUS = 4


class Options:
    """The user's options. A value is checked as it is read, since it goes into YAML or a script."""

    def __init__(self, **values: str | int | None) -> None:
        self._given = {name: value for name, value in values.items() if value is not None}
        self._unread = set(self._given)

    def text(self, name: str, pattern: str, example: str, default: str | None = None) -> str:
        """Give an option that must match `pattern`. Without a default it is required."""
        self._unread.discard(name)
        if name not in self._given:
            if default is None:
                raise InputError(f"This provider needs {_flag(name)}, such as {example}.")
            return default
        value = str(self._given[name]).strip()
        if not re.fullmatch(pattern, value, re.ASCII):
            shown = re.sub(r"//.*@", "//…@", value)  # a URI's credentials
            raise InputError(f"{_flag(name)} {shown!r} is not valid. Give it as in {example}.")
        return value

    def count(self, name: str, default: int) -> int:
        """Give an option that must be a positive whole number."""
        self._unread.discard(name)
        value = self._given.get(name, default)
        if not isinstance(value, int) or not 1 <= value <= _MAX_COUNT:
            raise InputError(f"{_flag(name)} must be from 1 to {_MAX_COUNT:,}, not {value}.")
        return value

    def unread_flags(self) -> list[str]:
        """Give the flags that were given, but never read by `text` or `count`."""
        return sorted(map(_flag, self._unread))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Provider:
    """A kind of cluster for which launch files can be written."""

    files: tuple[str, ...]  # templates, written under the same names
    values: Callable[[Options], dict[str, object]]  # gives what its templates are filled with
    next_steps: str  # a template of the commands that launch it


def common_values(options: Options) -> dict[str, object]:
    """Give the values that every provider's templates take."""
    # The strictest of the providers' rules, and nothing that YAML reads as true, false or null.
    name = r"(?!(y|n|yes|no|on|off|true|false|null)$)[a-z]([a-z0-9-]{0,18}[a-z0-9])?"
    example = "my-study: up to 20 small letters, digits and hyphens"
    return {
        "name": options.text("name", name, example, default="jtbf"),
        "workers": options.count("workers", default=8),
    }


def _bucket(options: Options, store: str) -> str:
    """Give the bare name of the bucket, which `store` says is on "s3" or on "gs"."""
    pattern = rf"({store}://)?[a-z0-9][a-z0-9._-]+[a-z0-9]/?"
    text = options.text("bucket", pattern, f"{store}://my-results (a bucket, with no folder)")
    return text.removeprefix(f"{store}://").removesuffix("/")


def _ssh_cidr(options: Options) -> str:
    example = "203.0.113.7/32 (your public IPv4 address or range)"
    text = options.text("ssh_cidr", r"[\d./]+", example)
    try:
        network = ipaddress.IPv4Network(text, strict=False)
    except ValueError:
        raise InputError(f"--ssh-cidr {text!r} is not valid. Give it as in {example}.") from None
    if network.prefixlen < 8:
        raise InputError(f"--ssh-cidr {text} opens SSH to the world. Give it as in {example}.")
    return str(network)


def _x86_type(options: Options, pattern: str, arm_pattern: str, default: str) -> str:
    """Give the workers' machine type, refusing one that `arm_pattern` shows to be Arm."""
    instance_type = options.text("instance_type", pattern, example=default, default=default)
    if re.match(arm_pattern, instance_type):
        raise InputError(
            f"{instance_type} has Arm processors, and the launch files are for x86-64. "
            f"Choose a type such as {default}."
        )
    return instance_type


def _aws(options: Options) -> dict[str, object]:
    return {
        "region": options.text("region", r"[a-z]{2,4}(-[a-z]+)+-\d", "eu-west-1"),
        "bucket": _bucket(options, "s3"),
        "ssh_cidr": _ssh_cidr(options),
        "instance_type": _x86_type(
            options, r"[a-z][a-z0-9-]+\.[a-z0-9-]+", r"a1\.|[a-z]+\d+g", "c6i.4xlarge"
        ),
        "autoscaler_packages": "boto3",
    }


def _gcp(options: Options) -> dict[str, object]:
    place = options.text("region", r"[a-z]+-[a-z]+\d+(-[a-z])?", "europe-west4 or europe-west4-a")
    is_zone = place[-1].isalpha()
    zone = place if is_zone else f"{place}-b"
    instance_type = _x86_type(
        options, r"[a-z]\d[a-z]?(-[a-z0-9]+)+", r"[a-z]\da-", f"n2d-highcpu-{_DEFAULT_CPUS}"
    )
    # The autoscaler must be told a worker's CPUs. Most types have them in their name.
    cpus = re.search(r"-([1-9]\d*)(-|$)", instance_type)
    if not cpus:
        raise InputError(f"{instance_type} names no CPU count. Choose a type like n2d-highcpu-16.")
    return {
        "region": zone.rpartition("-")[0],
        "zone": zone,
        "project": options.text("project", r"[a-z][a-z0-9-]{4,28}[a-z0-9]", "my-project-123"),
        "bucket": _bucket(options, "gs"),
        "ssh_cidr": _ssh_cidr(options),
        "instance_type": instance_type,
        "cpus": int(cpus[1]),
        "autoscaler_packages": "google-api-python-client cryptography",
    }


def _kubernetes(options: Options) -> dict[str, object]:
    bucket = options.text(
        "bucket", r"(s3|gs)://[a-z0-9][\w./-]+", "s3://my-results or gs://my-results"
    )
    node_labels = {
        "topology.kubernetes.io/region": options.text(
            "region", r"[\w.-]+", "eu-west-1", default=""
        ),
        "node.kubernetes.io/instance-type": options.text(
            "instance_type", r"[\w.-]+", "c6i.4xlarge", default=""
        ),
    }
    cpus = options.count("cpus", _DEFAULT_POD_CPUS)
    return {
        "bucket_uri": bucket.rstrip("/"),
        "image": options.text("image", r"[a-z0-9][\w./:-]*", "registry.example.org/me/jtbf:1"),
        "node_selector": json.dumps(
            {label: value for label, value in node_labels.items() if value}
        ),
        "cpus": cpus,
        "memory_gib": cpus + 2,
    }


def _slurm(options: Options) -> dict[str, object]:
    return {"cpus": options.count("cpus", _DEFAULT_CPUS)}


PROVIDERS = {
    "aws": Provider(
        ("aws.yaml", "aws-access.yaml"),
        _aws,
        "aws cloudformation deploy --region @region@ --stack-name @name@ \\\n"
        "    --template-file aws-access.yaml --capabilities CAPABILITY_IAM\n"
        "pip install boto3\n"
        "ray up aws.yaml\n"
        "ray dashboard aws.yaml    # leave it open, and in another terminal:\n"
        "jtbf submit -- sweep --gamma 0:2:20 --out s3://@bucket@/gamma\n"
        "ray down aws.yaml         # the head is billed until then",
    ),
    "gcp": Provider(
        ("gcp.yaml", "gcp-access.sh"),
        _gcp,
        "bash gcp-access.sh create\n"
        "pip install @autoscaler_packages@\n"
        "ray up gcp.yaml\n"
        "ray dashboard gcp.yaml    # leave it open, and in another terminal:\n"
        "jtbf submit -- sweep --gamma 0:2:20 --out gs://@bucket@/gamma\n"
        "ray down gcp.yaml         # the head is billed until then",
    ),
    "kubernetes": Provider(
        ("rayjob.yaml", "Dockerfile", ".dockerignore"),
        _kubernetes,
        "docker build --platform linux/amd64 --tag @image@ --push .\n"
        "kubectl create serviceaccount @name@    # and give it access to the bucket\n"
        "kubectl apply -f rayjob.yaml    # once its entrypoint is your sweep",
    ),
    "slurm": Provider(
        ("slurm.sbatch",),
        _slurm,
        "bash node/install.sh venv    # on the login node\n"
        "sbatch slurm.sbatch sweep --gamma 0:2:20 --out runs/gamma",
    ),
}


def find_provider(name: str) -> Provider:
    """Give the provider of that name, in any case, or refuse the name."""
    aliases = {"kuberay": "kubernetes", "k8s": "kubernetes"}
    key = aliases.get(name.lower(), name.lower())
    if key not in PROVIDERS:
        raise unknown_name("provider", name, PROVIDERS)
    return PROVIDERS[key]
