"""Two API processes and two workers on one Postgres, killed at random while they work.

A job is lost if it got a 202 and is not ready in the end. An answer is wrong if it differs from
that of the same table and seed trained with nothing going on.
"""

import argparse
import random
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx

from tests.support.data import QUICK, records
from tests.support.databases import sql
from tests.support.postgres import Postgres
from tests.support.processes import Process, Server, Worker, answer
from tests.support.waiting import eventually

KINDS = 10
CLIENTS = 4
PROBE = records(10, seed=99)


def job(number: int) -> dict[str, Any]:
    kind = number % KINDS
    params = QUICK | {"n_estimators": 400, "random_state": kind}
    return {"data": records(400 + 150 * kind, seed=kind), "target": "y", "params": params}


class Soak:
    def __init__(self, servers: list[Server], workers: list[Worker], seed: int) -> None:
        self.servers, self.workers = servers, workers
        self.rng = random.Random(seed)
        self.expected = [
            servers[0].predict(servers[0].train(**job(kind))["id"], PROBE)["predictions"]
            for kind in range(KINDS)
        ]
        self.accepted: dict[int, str] = {}
        self.ready: list[int] = []
        self.verdicts: list[bool] = []
        self.kills: Counter[str] = Counter()
        self.over = threading.Event()

    def send(self, method: str, path: str, **options: Any) -> httpx.Response:
        """To either API, again until one of them is up."""

        def attempt() -> httpx.Response | None:
            try:
                response = random.choice(self.servers).http.request(method, path, **options)
            except httpx.TransportError:
                return None
            return None if response.status_code == 503 else response

        return eventually(attempt, "an API to answer")

    def train(self, number: int) -> None:
        body, key = job(number) | {"name": "soak"}, {"Idempotency-Key": str(number)}
        model = answer(self.send("POST", "/models", json=body, headers=key), 202)["id"]
        self.accepted[number] = model
        if self.send("GET", f"/models/{model}?wait=120").json()["status"] == "ready":
            self.ready.append(number)
            self.check(number)

    def check(self, number: int) -> None:
        found = self.send("POST", "/predict", json={"model": self.accepted[number], "data": PROBE})
        self.verdicts.append(found.json().get("predictions") == self.expected[number % KINDS])

    def keep_predicting(self) -> None:
        while not self.over.wait(0.02):
            if self.ready:
                self.check(random.choice(self.ready))

    def kill_during(self, pool: ThreadPoolExecutor, numbers: range) -> list[Future[None]]:
        """Post these jobs, and kill a process before they are through."""
        kind = self.rng.choice(["api", "worker", "worker", "trainer"])
        among: Sequence[Process] = self.servers if kind == "api" else self.workers
        victim = self.rng.choice(among).ready()
        tasks = [pool.submit(self.train, number) for number in numbers]
        wait(tasks, return_when=FIRST_COMPLETED)
        time.sleep(self.rng.uniform(0, 0.5))
        if kind == "trainer":
            eventually(victim.trainer, "a trainer").kill()
        else:
            victim.kill()
            victim.start()
        self.kills[kind] += 1
        return tasks

    def run(self, jobs: int, kills: int) -> dict[str, int]:
        with ThreadPoolExecutor(CLIENTS + 1) as pool:
            tasks = [pool.submit(self.keep_predicting)]
            try:
                for turn in range(kills):
                    tasks += self.kill_during(pool, range(turn, jobs, kills))
                for task in tasks[1:]:
                    task.result()
            finally:
                self.over.set()
            tasks[0].result()
        server = self.servers[0].ready()
        versions = {server.model(model)["version"] for model in self.accepted.values()}
        published = int(server.metric("boulevard_jobs_total", outcome="ready")) - KINDS
        return {
            "jobs": jobs,
            **{f"{kind} kills": count for kind, count in sorted(self.kills.items())},
            "predictions": len(self.verdicts),
            "lost": jobs - len(self.ready),
            "wrong": self.verdicts.count(False),
            "doubled": max(published - len(self.ready), max(versions) - jobs),
        }


def soak(jobs: int = 200, kills: int = 20, seed: int = 0) -> dict[str, int]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        url = stack.enter_context(Postgres()).new_database()
        servers = [Server(folder, "--no-worker", database_url=url) for _ in range(2)]
        workers = [Worker(folder, database_url=url) for _ in range(2)]
        for process in [stack.enter_context(each).start() for each in (*servers, *workers)]:
            process.ready()
        found = Soak(servers, workers, seed).run(jobs, kills)
        [(interrupted,)] = sql(url, "SELECT count(*) FROM models WHERE attempts > 1")
    return found | {"interrupted mid-job": interrupted}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    found = soak(**vars(parser.parse_args()))
    print(", ".join(f"{count} {name}" for name, count in found.items()))
    raise SystemExit(bool(found["lost"] or found["wrong"] or found["doubled"]))


if __name__ == "__main__":
    main()
