# Ray launcher file for Google Cloud: Python @python@, Ray @ray@, jtbf @jtbf@.
# Run `ray up gcp.yaml` in this folder, after `bash gcp-access.sh create`.
cluster_name: @name@
auth_mode: token
max_workers: @workers@
upscaling_speed: @workers@
idle_timeout_minutes: 5

provider:
  type: gcp
  project_id: @project@
  region: @region@
  availability_zone: @zone@
  cache_stopped_nodes: false  # a stopped node's disk is still billed

auth:
  ssh_user: ubuntu

# gcp-access.sh makes the network, which admits SSH from @ssh_cidr@ alone (the default
# network admits the world), and the workers' account, which may write to gs://@bucket@.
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
        - subnetwork: projects/@project@/regions/@region@/subnetworks/@name@
          accessConfigs: [{name: External NAT, type: ONE_TO_ONE_NAT}]
  worker:
    min_workers: 0
    max_workers: @workers@
    resources: {CPU: @cpus@}
    node_config:
      machineType: @instance_type@
      scheduling: {provisioningModel: SPOT, instanceTerminationAction: DELETE}
      disks:
        - boot: true
          autoDelete: true
          initializeParams:
            diskSizeGb: 30
            sourceImage: projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
      networkInterfaces:
        - subnetwork: projects/@project@/regions/@region@/subnetworks/@name@
          accessConfigs: [{name: External NAT, type: ONE_TO_ONE_NAT}]
      serviceAccounts:
        - email: @name@-worker@@project@.iam.gserviceaccount.com
          scopes: ["https://www.googleapis.com/auth/cloud-platform"]

@launcher_commands@
