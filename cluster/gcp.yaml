# Ray launcher file for Google Cloud: Python 3.11.7, Ray 2.61.0, jtbf 1.2.0.
# Run `ray up gcp.yaml` in this folder, after `bash gcp-access.sh create`.
cluster_name: jtbf
auth_mode: token
max_workers: 8
upscaling_speed: 8
idle_timeout_minutes: 5

provider:
  type: gcp
  project_id: my-project
  region: europe-west4
  availability_zone: europe-west4-b
  cache_stopped_nodes: false  # a stopped node's disk is still billed

auth:
  ssh_user: ubuntu

# gcp-access.sh makes the network, which admits SSH from 203.0.113.7/32 alone (the default
# network admits the world), and the workers' account, which may write to gs://my-results.
# The launcher gives the head an account of its own.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}
    node_config:
      machineType: e2-standard-4
      disks:
        - boot: true
          autoDelete: true
          initializeParams:
            diskSizeGb: 100
            sourceImage: projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
      networkInterfaces:
        - subnetwork: projects/my-project/regions/europe-west4/subnetworks/jtbf
          accessConfigs: [{name: External NAT, type: ONE_TO_ONE_NAT}]
  worker:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 16}
    node_config:
      machineType: n2d-highcpu-16
      scheduling: {provisioningModel: SPOT, instanceTerminationAction: DELETE}
      disks:
        - boot: true
          autoDelete: true
          initializeParams:
            diskSizeGb: 30
            sourceImage: projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
      networkInterfaces:
        - subnetwork: projects/my-project/regions/europe-west4/subnetworks/jtbf
          accessConfigs: [{name: External NAT, type: ONE_TO_ONE_NAT}]
      serviceAccounts:
        - email: jtbf-worker@my-project.iam.gserviceaccount.com
          scopes: ["https://www.googleapis.com/auth/cloud-platform"]

file_mounts:
  ~/jtbf-node: ./node

initialization_commands:
  - cloud-init status --wait || true
  - sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=600 install -y python3-venv
setup_commands:
  - bash ~/jtbf-node/install.sh ~/jtbf-venv
  - grep -qs jtbf-venv ~/.bashrc || echo 'export PATH="$HOME/jtbf-venv/bin:$PATH"' >> ~/.bashrc
head_setup_commands:
  - bash ~/jtbf-node/install.sh ~/jtbf-venv google-api-python-client cryptography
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
