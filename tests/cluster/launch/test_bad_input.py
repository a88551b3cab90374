"""Mistakes that are answered without any cluster."""

import socket
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep --address 127.0.0.1:PORT", "Cannot reach a Ray cluster at 127.0.0.1:"),
        ("sweep --address ray://127.0.0.1:PORT", "Cannot reach"),
        ("sweep --address 127.0.0.1", "needs a host and a port"),
        ("sweep --address 127.0.0.1:99999", "needs a host and a port"),
        ("submit --address http://127.0.0.1:PORT -- sweep", "Cannot reach"),
        ("submit --address 127.0.0.1:PORT --attach job", "Cannot reach"),
        ("submit --address ray://127.0.0.1:PORT -- sweep", "is not a job server's"),
        ("submit --address http://me:hush@127.0.0.1:PORT --stop job", "no password"),
    ],
)
def test_a_bad_address(jtbf, closed_port, command, message):
    outcome = jtbf(*command.replace("PORT", str(closed_port)).split())
    assert outcome.code == 2
    assert message in outcome.err
    assert "hush" not in outcome.err


@pytest.mark.parametrize("command", ["sweep", "submit --attach job"])
def test_a_server_that_never_answers(jtbf, monkeypatch, command):
    monkeypatch.setattr("jtbf_dist.cluster.runtime.checks.ANSWER_TIMEOUT_S", 0.5)
    monkeypatch.setenv("RAY_AUTH_TOKEN", "any")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        outcome = jtbf(*command.split(), "--address", f"127.0.0.1:{silent.getsockname()[1]}")
    assert outcome.code == 2
    assert "does not answer" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give one of"),
        ("--attach job -- sweep", "Give one of"),
        ("--attach job --detach", "Leave one out"),
        ("-- swep", "Did you mean 'sweep'?"),
        ("-- sweep --gama 3", "--gama"),
        ("-- jtbf sweep --rho 1", "rho"),
        ("-- sweep --workers 0", "--workers"),
        ("-- sweep --precision fine", "precision must be"),
        ("-- sweep --config missing.toml", "missing.toml"),
        ("-- paper --seed x", "seed"),
        ("-- sweep --no-ray", "Leave out --no-ray"),
        ("-- sweep --out s3://id:hush@bucket/run", "holds credentials"),
    ],
)
def test_a_bad_submission_is_refused_before_the_server_is_asked(
    jtbf, closed_port, arguments, message
):
    outcome = jtbf("submit", "--address", f"127.0.0.1:{closed_port}", *arguments.split())
    assert outcome.code == 2
    assert message in outcome.err
    assert "hush" not in outcome.err
    assert "Cannot reach" not in outcome.err


def test_more_workers_than_this_machine_could_hold(jtbf):
    outcome = jtbf("sweep", "--workers", "100000")
    assert outcome.code == 2
    assert "would swamp this machine" in outcome.err


def test_inputs_too_large_for_a_job(jtbf, closed_port, monkeypatch):
    monkeypatch.setattr("jtbf_dist.cluster.launch.job.MAX_INPUT_MIB", 1)
    Path("mine.py").write_text("def design(problem): ...\n" + "# padding\n" * 200_000)
    sweep = ["sweep", "--schemes", "mine.py:design"]
    outcome = jtbf("submit", "--address", f"127.0.0.1:{closed_port}", "--", *sweep)
    assert outcome.code == 2
    assert "hold 2 MiB, and a job can carry 1" in outcome.err
