"""Rank on two worker processes. Prints the seconds of every task, the client's own work among them, as JSON.

python -m benchmarks.on_cluster JOB
"""

import json
import sys

from distributed import Client, LocalCluster, get_task_stream

from promethee_scale import Job, rank

if __name__ == "__main__":
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "2GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        with get_task_stream(client) as stream:
            ranking = rank(Job.load(sys.argv[1]), scheduler=client)
        steps = (step for task in stream.data for step in task["startstops"] if step["action"] == "compute")
        seconds = [step["stop"] - step["start"] for step in steps]
        print(json.dumps([*seconds, max(sum(ranking.stage_seconds.values()) - sum(seconds), 0)]))
