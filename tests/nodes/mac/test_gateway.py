from collections import Counter

import pytest

from nodes.mac.agent import SILENT, Context, GroupSpec, Network, channel_of
from nodes.mac.gateway import Gateway, channel_choices, member_action, usable_channels


def contexts(count, channel=None):
    spec = GroupSpec("group", "model-aware", {}, count=count, channel=channel)
    return [Context(Network((spec,), (1.0, 1.0, 1.0)), spec, member) for member in range(count)]


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_each_chosen_channel_gets_one_member_and_all_members_get_the_same(count):
    members = [Gateway() for _ in range(count)]
    for member, context in zip(members, contexts(count), strict=True):
        member.setup(context)
    given = [Counter() for _ in members]
    for choice in channel_choices(range(3), count) * (2 * count):
        actions = [member_action(member, choice) for member in members]
        sent = {index: channel_of(action, 0) for index, action in enumerate(actions) if action != SILENT}
        assert sorted(sent.values()) == [channel for channel in range(3) if choice >> channel & 1]
        for index, channel in sent.items():
            given[index][channel] += 1
    assert all(counts == given[0] for counts in given)


def test_a_group_uses_every_channel_unless_given_one():
    assert usable_channels(contexts(1)[0]) == (0, 1, 2)
    assert usable_channels(contexts(1, channel=0)[0]) == (0,)
