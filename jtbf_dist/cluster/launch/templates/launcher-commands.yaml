file_mounts:
  ~/jtbf-node: ./node

initialization_commands:
  - cloud-init status --wait || true
  - sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=600 install -y python3-venv
setup_commands:
  - bash ~/jtbf-node/install.sh ~/jtbf-venv
  - grep -qs jtbf-venv ~/.bashrc || echo 'export PATH="$HOME/jtbf-venv/bin:$PATH"' >> ~/.bashrc
head_setup_commands:
  - bash ~/jtbf-node/install.sh ~/jtbf-venv @autoscaler_packages@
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
