"""Usage: peer.py DATABASE CLIENTS SECONDS. Prints how many runs of three steps DBOS does a second.

It is called in its own process, with no HTTP, and its steps do nothing but get recorded.
"""

# mypy: allow-untyped-decorators
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from dbos import DBOS


@DBOS.step()
def step(n: int) -> int:
    return n + 1


@DBOS.workflow()
def three_steps(n: int) -> int:
    return int(step(step(step(n))))


def client(end: float) -> int:
    runs = 0
    while time.monotonic() < end:
        if three_steps(runs) != runs + 3:
            sys.exit("a run gave a wrong result")
        runs += 1
    return runs


def main() -> None:
    database, clients, seconds = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
    DBOS(
        config={
            "name": "peer",
            "system_database_url": f"sqlite:///{database}",
            "log_level": "ERROR",
            "enable_otlp": False,
        }
    )
    DBOS.launch()
    start = time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        runs = sum(pool.map(client, [start + seconds] * clients))
    print(runs / (time.monotonic() - start))
    DBOS.destroy()


main()
