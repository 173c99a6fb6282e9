"""What a server with its worker costs while nothing happens, and how soon it then starts a job."""

import argparse
import statistics
import tempfile
import time
from datetime import datetime
from pathlib import Path

import psutil

from benchmarks.report import machine, print_table
from service.jobs.worker import BUSY_SECONDS
from tests.support.data import QUICK, records
from tests.support.databases import sql
from tests.support.postgres import Postgres
from tests.support.processes import Server

COMMITS = "SELECT sum(xact_commit + xact_rollback) FROM pg_stat_database"


def cpu_seconds(pid: int) -> float:
    main = psutil.Process(pid)
    return sum(sum(each.cpu_times()[:2]) for each in (main, *main.children(recursive=True)))


def start_delay(server: Server) -> float:
    """From a post's being accepted to the worker's beginning on it."""
    model = server.train(records(), params=QUICK)["id"]
    times = {
        event["message"]: datetime.fromisoformat(event["time"])
        for event in server.events
        if event.get("model_id") == model
    }
    return (times["Training"] - times["Model accepted"]).total_seconds()


def measure(folder: Path, postgres: Postgres | None, seconds: float, jobs: int) -> list[str]:
    url = postgres.new_database() if postgres else f"sqlite:///{folder}/idle.db"

    def counters() -> list[float]:
        database = [cpu_seconds(postgres.pid), float(sql(url, COMMITS)[0][0])] if postgres else []
        return [cpu_seconds(server.popen.pid), *database]

    with Server(folder, database_url=url) as server:
        server.start().ready()
        delays = []
        for _ in range(jobs):
            delays.append(start_delay(server))
            time.sleep(BUSY_SECONDS + 2)
        before = counters()
        time.sleep(seconds)
        own, *rest = [(b - a) / seconds for a, b in zip(before, counters(), strict=True)]
    return [
        "Postgres" if postgres else "SQLite",
        f"{own:.1%}",
        f"{rest[0]:.1%}, {rest[1]:.0f} transactions a second" if rest else "",
        f"{statistics.median(delays):.2f} s, at most {max(delays):.2f} s",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--jobs", type=int, default=15)
    options = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        rows = [measure(Path(folder), each, **options) for each in (None, postgres)]
    header = ["Database", "The server, of a core", "Postgres itself", "A job starts after"]
    print_table(f"Idle, on {machine()}", header, rows)


if __name__ == "__main__":
    main()
