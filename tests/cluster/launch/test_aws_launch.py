"""The AWS files against moto: the stack deploys, and the launcher's own code resolves them."""

import re
from pathlib import Path

import boto3
import pytest
import yaml
from botocore.exceptions import ClientError
from moto import mock_aws
from ray.autoscaler._private.aws.config import bootstrap_aws
from ray.autoscaler._private.util import prepare_config

REGION = "us-east-1"


@pytest.mark.slow
@pytest.mark.usefixtures("launcher_with_tokens")
def test_the_launcher_takes_the_stacks_firewall_and_roles(jtbf, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    options = ["--region", REGION, "--bucket", "lab-results", "--ssh-cidr", "198.51.100.9"]
    assert jtbf("cluster", "config", "aws", *options, "--out", ".").code == 0
    launcher = prepare_config(yaml.safe_load(Path("aws.yaml").read_text()))
    launcher["auth"]["ssh_private_key"] = "unused.pem"
    for node in launcher["available_node_types"].values():
        node["node_config"]["KeyName"] = "unused"

    with mock_aws():
        ec2, iam = (boto3.client(service, REGION) for service in ("ec2", "iam"))
        with pytest.raises(ClientError, match="LaunchTemplate"):  # rather than open SSH
            bootstrap_aws(launcher)
        # moto does not have the public parameter that names Ubuntu's image.
        boto3.client("ssm", REGION).put_parameter(Name="image", Value="ami-1234", Type="String")
        boto3.client("cloudformation", REGION).create_stack(
            StackName="jtbf",
            TemplateBody=re.sub(r"/aws/service/\S+", "image", Path("aws-access.yaml").read_text()),
            Capabilities=["CAPABILITY_IAM"],
        )

        for name, node in bootstrap_aws(launcher)["available_node_types"].items():
            machine = node["node_config"]
            groups = ec2.describe_security_groups(GroupIds=machine["SecurityGroupIds"])
            [group] = groups["SecurityGroups"]
            admitted = [
                (rule.get("FromPort"), source["CidrIp"])
                for rule in group["IpPermissions"]
                for source in rule["IpRanges"]
            ]
            assert admitted == [(22, "198.51.100.9/32")]
            assert machine["ImageId"] == "ami-1234"

            [role] = next(
                profile["Roles"]
                for profile in iam.list_instance_profiles()["InstanceProfiles"]
                if profile["Arn"] == machine["IamInstanceProfile"]["Arn"]
            )
            assert name in role["RoleName"].lower()
