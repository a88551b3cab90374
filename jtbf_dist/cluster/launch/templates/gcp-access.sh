#!/usr/bin/env bash
# Network, firewall and bucket access for the Ray cluster of gcp.yaml.
# Usage: bash gcp-access.sh create|delete
set -euo pipefail

export CLOUDSDK_CORE_PROJECT=@project@
name=@name@
region=@region@
bucket=gs://@bucket@
ssh_range=@ssh_cidr@
node_range=10.40.0.0/16
account=$name-worker@$CLOUDSDK_CORE_PROJECT.iam.gserviceaccount.com
grant=("$bucket" --member "serviceAccount:$account" --role roles/storage.objectAdmin)

case ${1:-} in
create)
    gcloud services enable compute.googleapis.com iam.googleapis.com \
        cloudresourcemanager.googleapis.com
    # The account comes first, since it takes a while to become known to the bucket.
    gcloud iam service-accounts create "$name-worker"
    gcloud compute networks create "$name" --subnet-mode custom
    gcloud compute networks subnets create "$name" \
        --network "$name" --region "$region" --range "$node_range"
    gcloud compute firewall-rules create "$name-ssh" \
        --network "$name" --allow tcp:22 --source-ranges "$ssh_range"
    gcloud compute firewall-rules create "$name-nodes" \
        --network "$name" --allow tcp,udp,icmp --source-ranges "$node_range"
    gcloud storage buckets add-iam-policy-binding "${grant[@]}"
    ;;
delete)
    set +e # go on past whatever a failed `create` did not make
    gcloud storage buckets remove-iam-policy-binding "${grant[@]}"
    gcloud iam service-accounts delete "$account" --quiet
    gcloud compute firewall-rules delete "$name-ssh" "$name-nodes" --quiet
    gcloud compute networks subnets delete "$name" --region "$region" --quiet
    gcloud compute networks delete "$name" --quiet
    ;;
*)
    echo "Usage: bash gcp-access.sh create|delete" >&2
    exit 2
    ;;
esac
