# Two deep Q-learners act as one gateway over a TDMA, a q-ALOHA and an FW-ALOHA channel
slots: 4500
channels: [{name: a}, {name: b}, {name: c}]
nodes:
  - {name: tdma, mac: tdma, frame: 5, assigned: [0, 1], channel: a}
  - {name: aloha, mac: q-aloha, q: 0.4, channel: b}
  - {name: fw, mac: fw-aloha, window: 6, channel: c}
  - {name: dlma, mac: dlma, count: 2}
