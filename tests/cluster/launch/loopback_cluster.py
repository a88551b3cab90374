"""A Ray cluster with a job server on loopback, steered through stdin by the `cluster` fixture.

The head has no CPUs, as on a cloud. Each line is `add` or `kill INDEX` and gets one line back.
"""

import json
import os
import socket
import sys

from ray.cluster_utils import Cluster

from jtbf_dist.cluster.runtime.process_tree import kill_process_tree

NODE = {"node_ip_address": "127.0.0.1", "resources": {"TPU": 0}}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def serve():
    cluster = Cluster()
    client_port = free_port()
    head = cluster.add_node(
        num_cpus=0,
        include_dashboard=True,
        dashboard_host="127.0.0.1",
        dashboard_port=free_port(),
        ray_client_server_port=client_port,
        no_monitor=True,
        _system_config={"health_check_period_ms": 1000, "health_check_initial_delay_ms": 0},
        **NODE,
    )
    addresses = [head.gcs_address, f"http://{head.webui_url}", f"ray://127.0.0.1:{client_port}"]
    print(json.dumps(addresses), flush=True)
    workers = []
    for line in sys.stdin:
        match line.split():
            case ["add"]:
                workers.append(cluster.add_node(num_cpus=1, **NODE))
                print(json.dumps([len(workers) - 1, workers[-1].node_id]), flush=True)
            case ["kill", index]:
                cluster.remove_node(workers[int(index)], allow_graceful=False)
                print("null", flush=True)


if __name__ == "__main__":
    try:
        serve()
    finally:
        kill_process_tree(os.getpid())
