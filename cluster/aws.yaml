# Ray launcher file for AWS: Python 3.11.7, Ray 2.61.0, jtbf 1.2.0.
# Run `ray up aws.yaml` in this folder, after deploying aws-access.yaml.
cluster_name: jtbf
auth_mode: token
max_workers: 8
upscaling_speed: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: eu-west-1
  cache_stopped_nodes: false  # a stopped node's disk is still billed

auth:
  ssh_user: ubuntu

# The launch templates come from aws-access.yaml. They hold the machine image, the access to
# s3://my-results and a security group that admits SSH from 203.0.113.7/32 alone.
# Without a group of ours, the launcher would make one with SSH open to the world.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}
    node_config:
      InstanceType: m6i.xlarge
      LaunchTemplate: {LaunchTemplateName: jtbf-head, Version: $Latest}
  worker:
    min_workers: 0
    max_workers: 8
    resources: {}
    node_config:
      InstanceType: c6i.4xlarge
      InstanceMarketOptions: {MarketType: spot}
      LaunchTemplate: {LaunchTemplateName: jtbf-worker, Version: $Latest}

file_mounts:
  ~/jtbf-node: ./node

initialization_commands:
  - cloud-init status --wait || true
  - sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=600 install -y python3-venv
setup_commands:
  - bash ~/jtbf-node/install.sh ~/jtbf-venv
  - grep -qs jtbf-venv ~/.bashrc || echo 'export PATH="$HOME/jtbf-venv/bin:$PATH"' >> ~/.bashrc
head_setup_commands:
  - bash ~/jtbf-node/install.sh ~/jtbf-venv boto3
worker_setup_commands: []

# The dashboard and job server listen on the head's loopback: `ray dashboard` tunnels to them.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port=6379 --num-cpus=0 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
