import random

import pytest

from nodes.wire.codec import decode
from nodes.wire.conversation import HEARTBEAT_S, Conversation
from nodes.wire.messages import Artifact, Step, Stop


@pytest.mark.parametrize("seed", range(10))
def test_delivery_is_in_order_and_once_over_a_link_that_loses_repeats_and_delays(seed):
    chance = random.Random(seed)
    sides, received, in_flight = [Conversation(0), Conversation(0)], [[], []], []
    for tick in range(1500):
        now = tick * HEARTBEAT_S
        for own, side in enumerate(sides):
            frames = [side.wrap(Step(own, tick), now)] if tick < 50 else []
            for frame in frames + side.tick(now):
                for _ in range(chance.choice([0, 1, 1, 2, 3])):
                    in_flight.append((now + chance.expovariate(1), 1 - own, frame))
        for _, to, frame in sorted(item for item in in_flight if item[0] <= now):
            if message := sides[to].accept(decode(frame), now):
                received[to].append(message)
        in_flight = [item for item in in_flight if item[0] > now]
    assert received == [[Step(sender, slot) for slot in range(50)] for sender in (1, 0)]
    assert all(side.all_acknowledged for side in sides)


def test_only_stop_may_skip_the_sequence():
    side = Conversation(0)
    assert side.accept((0, 0, Step(0, 0)), 0) is None
    assert side.accept((0, 0, Stop()), 0) == Stop()


def test_a_large_message_gets_time_to_arrive():
    side = Conversation(0)
    frame = side.wrap(Artifact("a", bytes(5_000_000)), 0)
    assert frame not in side.tick(4)
    assert frame in side.tick(7)
