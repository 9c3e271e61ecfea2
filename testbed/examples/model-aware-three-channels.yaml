# Two model-aware nodes act as one gateway over a TDMA, a q-ALOHA and an FW-ALOHA channel.
slots: 5000
channels:
  - {name: a, capacity: 1}
  - {name: b, capacity: 1}
  - {name: c, capacity: 1}
nodes:
  - {name: tdma, mac: tdma, frame: 5, assigned: [0, 1], channel: a}
  - {name: aloha, mac: q-aloha, q: 0.4, channel: b}
  - {name: fw, mac: fw-aloha, window: 6, channel: c}
  - {name: aware, mac: model-aware, count: 2}
