"""The loopback radio against a bare ZeroMQ lock step over as many processes.

Every station has its own process here. A bare round is one small message to each process and back; a slot
is that for the stations, then the modem, the air, and a second round trip to the access point.
"""

import multiprocessing
import statistics
import tempfile
import time

import zmq

ROUNDS = 3000
REPEATS = 7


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
        pairs = [
            (slots_per_second(stations, stations), bare_rounds_per_second(stations)) for _ in range(REPEATS)
        ]
        ours, bare = (statistics.median(values) for values in zip(*pairs, strict=True))
        print(
            f"{stations} stations: {ours:,.0f} slots/s; bare lock step {bare:,.0f} rounds/s;"
            f" ratio {ours / bare:.2f} (target 0.25);"
            f" with the default processes {slots_per_second(stations, None):,.0f} slots/s"
        )


if __name__ == "__main__":
    main()
