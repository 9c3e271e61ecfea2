"""What a reader must know before trusting a run's numbers, for the printed summary and the report."""

from collections.abc import Iterator
from typing import Any

from testbed.results.air import air_sentences
from testbed.results.run import Run

#: A good receiver errs now and then. Error rates up to this raise no alert.
RARE = 0.001


def extent(summary: dict[str, Any]) -> str:
    """The slots that really ran.

    >>> extent({"slots": 1000, "replicas": 50, "complete": False, "slots_by_replica": [1000, 1000, 20, 0]})
    '2,020 slots in all, from 3 of 50 replicas (1,000 in each of 2; 20 in 1)'
    """
    slots = f"{summary['slots']:,} slot" + "s" * (summary["slots"] != 1)
    if (replicas := summary["replicas"]) == 1:
        return slots
    if summary["complete"]:
        return f"{slots} in each of {replicas:,} replicas"
    if (done := summary.get("slots_by_replica")) is None:  # an older stored run
        return f"up to {slots} in each of {replicas:,} replicas"
    begun = [count for count in done if count]
    text = f"{sum(done):,} slots in all, from {len(begun):,} of {replicas:,} replicas"
    if len(lengths := sorted(set(begun), reverse=True)) > 2:
        return f"{text} ({min(begun):,} to {max(begun):,} in each)"
    parts = [f"{each:,} in {'each of ' * (begun.count(each) > 1)}{begun.count(each):,}" for each in lengths]
    return f"{text} ({'; '.join(parts)})" if parts else text


def receiver_alerts(run: Run) -> Iterator[str]:
    """Where the receiver was far from the link model, as sentences without a capital or a full stop."""
    if counts := run.summary["receiver"]:
        yield from air_sentences(counts)  # first, since they name the cause
        lone, overlaps = counts["lone"], counts["overlaps"]
        errors = [
            ("lone_missed", lone, "missed {:,} of {:,} lone packets"),
            ("false_collisions", counts["idle"], "heard {:,} of {:,} idle slots as collisions"),
            ("false_idles", lone + overlaps, "heard {:,} of {:,} busy slots as idle"),
            ("false_packets", 0, "decoded {:,} packets that nobody sent"),
            (
                "forbidden_captures",
                overlaps,
                "made {:,} captures that the link model forbids, in {:,} overlaps",
            ),
            ("overlap_losses", overlaps, "lost {:,} packets that the link model passes, in {:,} overlaps"),
            (
                "resolvable_missed",
                counts.get("resolvable", 0),
                "missed {:,} of the {:,} packets that ideal cancellation recovers",
            ),
        ]
        for key, trials, words in errors:
            if counts.get(key, 0) > RARE * trials:  # older stored runs lack some counts
                yield "the receiver " + words.format(counts[key], trials)
        if counts.get("resolvable_missed") and run.radio.real_time and run.provenance.get("resumed"):
            yield "the run was resumed, and the access point no longer had the frames that were under way"
    if doubtful := _doubtful_slots(run):
        yield f"{doubtful:,} slots count although the radios' timing in them could not be confirmed"


def _doubtful_slots(run: Run) -> int:
    """Older runs have them only in the provenance, and a resumed run has that for each stretch."""
    radios = [run.provenance["radio"], *(each["radio_before"] for each in run.provenance.get("resumed", ()))]
    in_provenance = sum((radio or {}).get("doubtful_slots", 0) for radio in radios)
    return int((run.summary["receiver"] or {}).get("doubtful") or in_provenance)
