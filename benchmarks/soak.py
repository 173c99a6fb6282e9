"""Two API processes and two workers on one Postgres, killed and hindered while they work.

One API goes through PgBouncer in transaction mode, one worker has a list of hosts, and a second
deployment works in another schema. A job is lost if it got a 202 and is not ready in the end. An
answer is wrong if it differs from that of the same table and seed trained with nothing going on.
Outcomes are posted to one model throughout, and its monitor must hold each of them once.
An alias is moved throughout, and a prediction must reach the version that it then means.
"""

import argparse
import http.client
import math
import random
import socket
import sys
import tempfile
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import httpx

from tests.support import faults
from tests.support.data import QUICK, as_csv, records
from tests.support.databases import sql
from tests.support.postgres import Postgres
from tests.support.processes import Process, Server, Worker, answer
from tests.support.proxies import pgbouncer
from tests.support.waiting import eventually, free_port

KINDS = 10
STEADY = "steady"
CLIENTS, POSTERS = 4, 2
KILLS_A_FAULT = 3
PROBE = records(10, seed=99)
FAILURES = (
    "lost",
    "wrong",
    "doubled",
    "outcomes lost",
    "outcomes doubled",
    "misrouted",
    "server errors",
)


def job(number: int) -> dict[str, Any]:
    kind = number % KINDS
    params = QUICK | {"n_estimators": 400, "random_state": kind}
    return {"data": records(400 + 150 * kind, seed=kind), "target": "y", "params": params}


@dataclass
class Deployment:
    postgres: Postgres
    url: str
    servers: list[Server]
    workers: list[Worker]
    neighbour: Server

    def running(self, process: Process) -> Process:
        """Ready. One that starts while Postgres is away exits, so this starts it again."""

        def check() -> bool:
            if process.popen.poll() is not None:
                self.start(process)
            return process.is_ready()

        eventually(check, "a process to be ready", 300)
        return process

    def start(self, process: Process) -> None:
        process.folder.mkdir(exist_ok=True)
        process.start()


@contextmanager
def deployed() -> Iterator[Deployment]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres = stack.enter_context(Postgres())
        url = postgres.new_database()
        sql(url, "CREATE SCHEMA other")
        pooled = stack.enter_context(pgbouncer(postgres, url))
        listed = url.replace("@", f"@127.0.0.1:{free_port()},")
        servers = [Server(folder, "--no-worker", database_url=each) for each in (url, pooled)]
        workers = [Worker(folder, database_url=each) for each in (url, listed)]
        for number, worker in enumerate(workers):
            worker.folder = folder / f"worker-{number}"
        neighbour = Server(folder, database_url=f"{url}?options=-csearch_path%3Dother")
        deployment = Deployment(postgres, url, servers, workers, neighbour)
        for process in (*servers, *workers, neighbour):
            deployment.start(stack.enter_context(process))
        for process in (*servers, *workers, neighbour):
            process.ready()
        yield deployment


def restart_postgres(mode: str, deployment: Deployment, rng: random.Random) -> None:
    deployment.postgres.stop(mode)
    time.sleep(rng.uniform(0, 3))
    deployment.postgres.start()


def refuse_writes(deployment: Deployment, rng: random.Random) -> None:
    with faults.read_only(deployment.url):
        time.sleep(20)


@contextmanager
def loaded(port: int, path: str, body: bytes, clients: int) -> Iterator[Counter[int]]:
    """Clients post this again and again, until the block ends. Gives the statuses they got."""
    statuses: Counter[int] = Counter()
    over = threading.Event()
    connections = [
        http.client.HTTPConnection("127.0.0.1", port, timeout=600) for _ in range(clients)
    ]

    def keep_asking(connection: http.client.HTTPConnection) -> None:
        while not over.is_set():
            try:
                connection.request("POST", path, body)
                response = connection.getresponse()
                while response.read(2**20):
                    pass
                statuses[response.status] += 1
                over.wait(1 if response.status == 503 else 0)
            except (OSError, http.client.HTTPException):
                connection.close()
                over.wait(0.5)

    threads = [threading.Thread(target=keep_asking, args=(each,)) for each in connections]
    for thread in threads:
        thread.start()
    try:
        yield statuses
    finally:
        over.set()
        for connection, thread in zip(connections, threads, strict=True):
            while thread.is_alive():
                with suppress(OSError, AttributeError):
                    connection.sock.shutdown(socket.SHUT_RDWR)
                thread.join(0.05)
            connection.close()


def overload(deployment: Deployment, rng: random.Random) -> None:
    """More long explanations than there is room for, from clients who then hang up."""
    server = rng.choice(deployment.servers)
    deployment.running(server)
    rows = [{name: row[name] for name in ("a", "b", "colour")} for row in records(1000, seed=1)]
    with loaded(server.port, f"/models/{STEADY}/explain", as_csv(rows * 2), 12) as statuses:
        time.sleep(8)
    assert statuses.keys() <= {200, 503}, statuses
    eventually(lambda: not server.metric("boulevard_work", lane="dear"), "the work to stop", 30)


def outage(deployment: Deployment, rng: random.Random) -> None:
    """Both APIs must go on predicting, with the same numbers."""
    servers = [server for server in deployment.servers if deployment.running(server)]
    expected = [server.predict(STEADY, PROBE)["predictions"] for server in servers]
    deployment.postgres.stop("immediate")
    try:
        for _ in range(20):
            assert [server.predict(STEADY, PROBE)["predictions"] for server in servers] == expected
            time.sleep(0.25)
    finally:
        deployment.postgres.start()


def take_descriptors(deployment: Deployment, rng: random.Random) -> None:
    with faults.no_descriptors(deployment.running(rng.choice(deployment.workers))):
        time.sleep(2)


def remove_folder(deployment: Deployment, rng: random.Random) -> None:
    worker = deployment.running(rng.choice(deployment.workers))
    worker.folder.mkdir(exist_ok=True)
    worker.folder.rmdir()
    eventually(worker.trainer, "a trainer").kill()


def strand_jobs(deployment: Deployment, rng: random.Random) -> None:
    eventually(lambda: faults.strand(deployment.url), "a job to strand")


# Taken in turn, beside the kills.
FAULTS: dict[str, Callable[[Deployment, random.Random], None]] = {
    "overloads": overload,
    "outages": outage,
    "Postgres restarts": partial(restart_postgres, "fast"),
    "spells without descriptors": take_descriptors,
    "Postgres crashes": partial(restart_postgres, "immediate"),
    "removed folders": remove_folder,
    "read-only spells": refuse_writes,
    "strandings": strand_jobs,
}


class Soak:
    def __init__(self, deployment: Deployment, seed: int) -> None:
        self.deployment, self.servers = deployment, deployment.servers
        self.rng = random.Random(seed)
        first = self.servers[0]
        models = [first.train(**job(kind), name=STEADY)["id"] for kind in range(KINDS)]
        self.expected = [first.predict(model, PROBE)["predictions"] for model in models]
        self.monitored = models[0]
        self.outcomes: list[dict[str, Any]] = []
        self.accepted: dict[int, str] = {}
        self.ready: list[int] = []
        self.next_door: list[str] = []
        self.verdicts: list[bool] = []
        self.server_errors: list[str] = []
        self.harms: Counter[str] = Counter()
        self.over = threading.Event()
        self.moves: list[int] = [1]
        """The versions that the alias was told to mean. Those up to `settled` were answered."""
        self.settled, self.routings = 0, list[bool]()
        answer(first.http.put(f"/models/{STEADY}/aliases/live", json={"version": 1}))

    def send(
        self, method: str, path: str, to: Server | None = None, **options: Any
    ) -> httpx.Response:
        """To either API, again until one of them is up."""

        def attempt() -> httpx.Response | None:
            try:
                response = (to or random.choice(self.servers)).http.request(method, path, **options)
            except httpx.TransportError:
                return None
            if response.status_code == 500:
                self.server_errors.append(response.text)
            return None if response.status_code in (500, 503) else response

        return eventually(attempt, "an API to answer", 300)

    def post(self, number: int, to: Server | None = None) -> str:
        body, key = job(number) | {"name": "soak"}, {"Idempotency-Key": str(number)}
        return answer(self.send("POST", "/models", to, json=body, headers=key), 202)["id"]

    def is_ready(self, model: str, to: Server | None = None) -> bool:
        return self.send("GET", f"/models/{model}?wait=180", to).json()["status"] == "ready"

    def train(self, number: int) -> None:
        self.accepted[number] = self.post(number)
        self.collect(number)

    def collect(self, number: int) -> None:
        if self.is_ready(self.accepted[number]):
            self.ready.append(number)
            self.check(number)

    def check(self, number: int) -> None:
        found = self.send("POST", "/predict", json={"model": self.accepted[number], "data": PROBE})
        self.verdicts.append(found.json().get("predictions") == self.expected[number % KINDS])

    def keep_predicting(self) -> None:
        while not self.over.wait(0.05):
            if self.ready:
                self.check(random.choice(self.ready))

    def keep_moving_the_alias(self) -> None:
        while not self.over.wait(0.15):
            self.moves.append(version := random.randint(1, KINDS))
            answer(self.send("PUT", f"/models/{STEADY}/aliases/live", json={"version": version}))
            self.settled = len(self.moves) - 1

    def keep_following_the_alias(self) -> None:
        """No answer may be older than a move, or another answer, that came before its request.

        Only one that says it is stale may, and it must still be some version's.
        """
        seen = 0
        while not self.over.wait(0.02):
            seen = max(seen, self.settled)
            found = self.send("POST", f"/models/{STEADY}@live/predict", json={"data": PROBE})
            version = answer(found)["model"]["version"]
            is_current = version in self.moves[seen:]
            seen = (
                self.moves.index(version, seen)
                if is_current and "Boulevard-Stale" not in found.headers
                else seen
            )
            is_right = found.json()["predictions"] == self.expected[version - 1]
            self.routings.append(is_right and (is_current or "Boulevard-Stale" in found.headers))

    def keep_posting_outcomes(self) -> None:
        """Some posts are repeated even though they were answered."""
        path = f"/models/{self.monitored}/outcomes"
        while not self.over.wait(0.1):
            rows = records(random.randint(1, 20), seed=random.getrandbits(32))
            key = {"Idempotency-Key": uuid.uuid4().hex}
            for _ in range(random.choice([1, 1, 2])):
                answer(self.send("POST", path, json={"data": rows}, headers=key))
            self.outcomes.extend(rows)

    def check_outcomes(self) -> dict[str, int]:
        """A loss and a double could cancel in the count, but not in the RMSE."""
        path = f"/models/{self.monitored}"
        monitor = answer(self.send("GET", f"{path}/monitor"))
        at_once = answer(self.send("POST", f"{path}/evaluate", json={"data": self.outcomes}))
        self.verdicts.append(math.isclose(monitor["rmse"], at_once["rmse"]))
        body = {"data": PROBE, "intervals": ["prediction"], "adapt": True}
        one, other = (self.send("POST", f"{path}/predict", to, json=body) for to in self.servers)
        self.verdicts.append(answer(one) == answer(other))
        excess = monitor["n_outcomes"] - len(self.outcomes)
        return {
            "outcomes": len(self.outcomes),
            "outcomes lost": max(-excess, 0),
            "outcomes doubled": max(excess, 0),
        }

    def kill_during(self, pool: ThreadPoolExecutor, numbers: range) -> list[Future[None]]:
        """Post these jobs, and kill a process before they are through."""
        kind = self.rng.choice(["api", "worker", "worker", "trainer"])
        among: Sequence[Process] = self.servers if kind == "api" else self.deployment.workers
        victim = self.deployment.running(self.rng.choice(among))
        tasks = [pool.submit(self.train, number) for number in numbers]
        wait(tasks, return_when=FIRST_COMPLETED)
        time.sleep(self.rng.uniform(0, 0.3))
        if kind == "trainer":
            eventually(victim.trainer, "a trainer").kill()
        else:
            victim.kill()
            self.deployment.start(victim)
        self.harms[f"{kind} kills"] += 1
        return tasks

    def hinder_during(self, pool: ThreadPoolExecutor, numbers: range) -> list[Future[None]]:
        """Post these jobs, and one next door, and cause the next fault."""
        name = list(FAULTS)[len(self.next_door) % len(FAULTS)]
        self.next_door.append(self.post(len(self.next_door), self.deployment.neighbour))
        tasks = [pool.submit(self.train, number) for number in numbers]
        eventually(lambda: numbers[0] in self.accepted, "a job to be accepted", 300)
        FAULTS[name](self.deployment, self.rng)
        self.harms[name] += 1
        for process in (*self.servers, *self.deployment.workers):
            self.deployment.running(process)
        return tasks

    def run(self, jobs: int, kills: int) -> dict[str, int]:
        turns = []
        for kill in range(1, kills + 1):
            turns += [self.kill_during] + [self.hinder_during] * (kill % KILLS_A_FAULT == 0)
        jobs = max(jobs, len(turns))
        with ThreadPoolExecutor(CLIENTS + POSTERS + 4) as pool:
            endless = [self.keep_predicting] + [self.keep_posting_outcomes] * POSTERS
            endless += [self.keep_moving_the_alias, *[self.keep_following_the_alias] * 2]
            background, tasks = [pool.submit(each) for each in endless], []
            try:
                for turn, harm in enumerate(turns):
                    tasks += harm(pool, range(turn, jobs, len(turns)))
                    wrong = self.verdicts.count(False)
                    so_far = f"{len(self.ready)} jobs ready, {wrong} wrong"
                    print(f"Turn {turn + 1} of {len(turns)}: {so_far}", file=sys.stderr)
                for task in tasks:
                    task.result()
            finally:
                self.over.set()
            for task in background:
                task.result()
        # On a busy machine a job can outlast its wait without being lost.
        for number in self.accepted.keys() - set(self.ready):
            self.collect(number)
        outcomes = self.check_outcomes()
        server, neighbour = self.servers[0].ready(), self.deployment.neighbour
        versions = {server.model(model)["version"] for model in self.accepted.values()}
        published = int(server.metric("boulevard_jobs_total", outcome="ready")) - KINDS
        lost_next_door = sum(not self.is_ready(model, neighbour) for model in self.next_door)
        return {
            "jobs": jobs + len(self.next_door),
            **dict(sorted(self.harms.items())),
            "predictions": len(self.verdicts),
            "lost": jobs - len(self.ready) + lost_next_door,
            "wrong": self.verdicts.count(False),
            "doubled": max(published - len(self.ready), max(versions) - jobs),
            **outcomes,
            "alias moves": self.settled,
            "predictions by alias": len(self.routings),
            "misrouted": self.routings.count(False),
            "server errors": len(self.server_errors),
        }


def soak(jobs: int | None = None, kills: int = 100, seed: int = 0) -> dict[str, int]:
    with deployed() as deployment:
        found = Soak(deployment, seed).run(jobs or 4 * kills, kills)
        [(interrupted,)] = sql(deployment.url, "SELECT count(*) FROM models WHERE attempts > 1")
    return found | {"interrupted mid-job": interrupted}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, help="by default, four for each kill")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    found = soak(**vars(parser.parse_args()))
    print(", ".join(f"{count} {name}" for name, count in found.items()))
    raise SystemExit(any(found[name] for name in FAILURES))


if __name__ == "__main__":
    main()
