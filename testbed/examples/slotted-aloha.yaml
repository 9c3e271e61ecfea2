# Ten ALOHA nodes at their best transmission probability
slots: 10000
nodes:
  - {name: aloha, mac: q-aloha, q: 0.1, count: 10}
