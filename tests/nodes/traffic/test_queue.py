from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.traffic.queue import Burst, Queue, has_room, pop, push


@settings(deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(-4, 3)), max_size=60))
def test_queues_that_share_a_pool_act_as_lists_and_reuse_its_entries(steps):
    pool, queues, lists, most_bursts = [Burst()], [Queue() for _ in range(3)], [[], [], []], 0
    for slot, (which, change) in enumerate(steps):
        queue, expected = queues[which], lists[which]
        if change > 0:
            pool += [] if has_room(pool, 1) else [Burst()]
            push(queue, pool, slot, change)
            expected += [slot] * change
        for _ in range(min(-change, len(expected))):
            assert queue.arrived == expected.pop(0)
            pop(queue, pool)
        assert bool(queue.count) == bool(expected)
        most_bursts = max(most_bursts, sum(max(len(set(each)) - 1, 0) for each in lists))
    assert pool[0].count == most_bursts
