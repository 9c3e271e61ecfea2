"""From the `arrival` of a node's entry to its traffic model."""

from typing import Any

from nodes.errors import InputError
from nodes.mac.agent import TrafficSpec
from nodes.traffic.sources import MODELS, Traffic, traffic_class
from nodes.validation import Place, PlacedError, choices_hint
from testbed.scenario.classes import check_class
from testbed.scenario.references import Folders, class_reference
from testbed.scenario.schema import CLASS_KEY

_CHOICES = "a probability, {poisson: RATE}, {period: N}, {burst: N, gap: N}, {file: X.csv} or file.py:Class"


def build_traffic(block: dict[str, Any], place: Place, folders: Folders) -> tuple[float, TrafficSpec]:
    """The mean rate and the model. A trace's file is as it was saved, until `with_traces` reads it."""
    named = [CLASS_KEY] if CLASS_KEY in block else [key for key in block if key in MODELS]
    if len(named) > 1:
        raise PlacedError(place, f"{named[0]} and {named[1]} are two traffic models; keep one")
    if not named:
        hints = ((key, choices_hint(key, MODELS)) for key in block)
        if misspelt := next(((key, hint) for key, hint in hints if hint.endswith("?")), None):
            raise PlacedError((*place, misspelt[0]), f"unknown key; {misspelt[1]}")
        raise PlacedError(place, f"this names no traffic model; use {_CHOICES}")
    given, model = dict(block), named[0]
    try:
        if model == CLASS_KEY:
            model = class_reference(given.pop(CLASS_KEY), folders((*place, CLASS_KEY)))
        cls = traffic_class(model)
        if cls.arrivals is Traffic.arrivals:
            raise InputError(f"{cls.__name__} needs a method arrivals(self, slot)")
        sample, parameters, files = check_class(cls, given, place, folders)
    except PlacedError:
        raise
    except InputError as error:
        raise PlacedError((*place, CLASS_KEY), str(error)) from error
    return sample.mean_rate(), TrafficSpec(model, parameters, files)
