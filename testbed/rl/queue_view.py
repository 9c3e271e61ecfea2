"""A played node's queue, as its agent would see it at the start of a slot."""

from nodes.mac.agent import Agent, Context, Turn, transmit
from nodes.runtime.station import HostedStation, plain_store
from nodes.slot.station import hear, open_slot, send, turn_of
from testbed.results.slots import SlotResult


class QueueView:
    """A second instance of the node's station, with the same arrivals and the same missed broadcasts.

    The first may be in another process, and takes a slot's arrivals only once it has the slot's action.
    """

    def __init__(self, agent: Agent, context: Context) -> None:
        self._station = HostedStation(agent, context)
        self._store = plain_store([self._station.state])
        self.turn = self._open(0)

    def advance(self, result: SlotResult, due: SlotResult | None) -> None:
        """Repeat a slot's transmission, take the feedback that is `due`, and open the next slot."""
        station, store = self._station, self._store
        for packet in result.sends():
            if packet.node == station.index and station.state.waiting:
                send(station.state, store, result.slot, transmit(packet.level, packet.channel))
        if due and due.broadcast and station.spec.active(due.slot):
            hear(station.state, store, due.slot, due.broadcast)
        self.turn = self._open(result.slot + 1)

    def _open(self, slot: int) -> Turn:
        station = self._station
        if not station.spec.active(slot):
            return Turn(slot, False, 0)
        open_slot(station.state, self._store, slot)
        if not station.state.saturated:
            station.arrive(self._store, slot)
        return turn_of(station.state, slot)
