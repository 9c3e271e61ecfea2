"""The loopback radio against a bare ZeroMQ lock step over as many processes.

A bare round is one small message to each process and back. A slot is that for the stations, then the modem,
the air, and a second round trip to the access point, which is one more process.
"""

import multiprocessing
import statistics
import tempfile
import time

import zmq

ROUNDS = 3000
REPEATS = 5


def echo(address: str) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(address)
    socket.send(b"hello")
    while message := socket.recv():
        socket.send(message)


def bare_rounds_per_second(processes: int) -> float:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        spawn = multiprocessing.get_context("spawn")
        workers = [spawn.Process(target=echo, args=(address,), daemon=True) for _ in range(processes)]
        for worker in workers:
            worker.start()
        peers = [socket.recv_multipart()[0] for _ in workers]
        started = time.perf_counter()
        for _ in range(ROUNDS):
            for peer in peers:
                socket.send_multipart([peer, b"step"])
            for _ in peers:
                socket.recv_multipart()
        seconds = time.perf_counter() - started
        for peer in peers:
            socket.send_multipart([peer, b""])
        for worker in workers:
            worker.join()
    return ROUNDS / seconds


def slots_per_second(stations: int, processes: int | None) -> float:
    """From the first progress report to the last, which leaves out the start of the processes."""
    import testbed

    scenario = {
        "slots": ROUNDS,
        "coordinator": {"processes": processes},
        "nodes": [{"mac": "q-aloha", "q": 1 / stations, "count": stations}],
    }
    marks: list[tuple[float, int]] = []
    with tempfile.TemporaryDirectory() as folder:
        testbed.run(scenario, out=folder, watch=lambda p: marks.append((p.seconds, int(p.tally.done.sum()))))
    return (marks[-1][1] - marks[0][1]) / (marks[-1][0] - marks[0][0])


def main() -> None:
    for stations in (3, 8):
        samples = [
            (
                bare_rounds_per_second(stations),
                bare_rounds_per_second(stations + 1),
                slots_per_second(stations, None),
                slots_per_second(stations, stations),
            )
            for _ in range(REPEATS)
        ]
        bare, bare_with_ap, default, apart = (
            statistics.median(column) for column in zip(*samples, strict=True)
        )
        print(f"{stations} stations (target: 0.25 of the bare lock step)")
        print(
            f"  bare: {bare:,.0f} rounds/s over {stations} processes, {bare_with_ap:,.0f} over {stations + 1}"
        )
        for name, rate in (("default processes", default), ("a process a station", apart)):
            print(f"  {name}: {rate:,.0f} slots/s, {rate / bare:.2f} and {rate / bare_with_ap:.2f} of those")


if __name__ == "__main__":
    main()
