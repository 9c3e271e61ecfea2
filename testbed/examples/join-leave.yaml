# A node joins two ALOHA nodes for the middle third of the run
slots: 9000
nodes:
  - {name: aloha, mac: q-aloha, q: 0.2, count: 2}
  - {name: late, mac: q-aloha, q: 0.4, join: 3000, leave: 6000}
