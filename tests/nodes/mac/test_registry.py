import pytest

import testbed
from nodes.mac.registry import BUILT_IN, OTHER_NAMES


@pytest.mark.parametrize(
    ("name", "meant"),
    [("slotted-aloha", "q-aloha"), ("sloted-aloha", "q-aloha"), ("crdsa", "irsa"), ("tmda", "tdma")],
)
def test_a_name_from_the_literature_suggests_the_built_in_protocol(name, meant):
    with pytest.raises(testbed.InputError, match=f"did you mean {meant}"):
        testbed.load_scenario({"nodes": [{"mac": name}]})


def test_other_names_lead_to_built_in_protocols():
    assert set(OTHER_NAMES.values()) <= set(BUILT_IN)
    assert not set(OTHER_NAMES) & set(BUILT_IN)
