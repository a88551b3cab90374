# Ray launcher file for AWS: Python @python@, Ray @ray@, jtbf @jtbf@.
# Run `ray up aws.yaml` in this folder, after deploying aws-access.yaml.
cluster_name: @name@
auth_mode: token
max_workers: @workers@
upscaling_speed: @workers@
idle_timeout_minutes: 5

provider:
  type: aws
  region: @region@
  cache_stopped_nodes: false  # a stopped node's disk is still billed

auth:
  ssh_user: ubuntu

# The launch templates come from aws-access.yaml. They hold the machine image, the access to
# s3://@bucket@ and a security group that admits SSH from @ssh_cidr@ alone.
# Without a group of ours, the launcher would make one with SSH open to the world.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}
    node_config:
      InstanceType: m6i.xlarge
      LaunchTemplate: {LaunchTemplateName: @name@-head, Version: $Latest}
  worker:
    min_workers: 0
    max_workers: @workers@
    resources: {}
    node_config:
      InstanceType: @instance_type@
      InstanceMarketOptions: {MarketType: spot}
      LaunchTemplate: {LaunchTemplateName: @name@-worker, Version: $Latest}

@launcher_commands@
