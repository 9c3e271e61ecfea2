# A TDMA node with 3 slots of 10 beside an ALOHA node
slots: 10000
nodes:
  - {name: tdma, mac: tdma, frame: 10, assigned: [0, 1, 2]}
  - {name: aloha, mac: q-aloha, q: 0.2}
