# A model-aware node fills the slots that TDMA leaves free, which leaves none to a q-ALOHA node.
slots: 5000
nodes:
  - {name: tdma, mac: tdma, frame: 10, assigned: [0, 1, 2]}
  - {name: aloha, mac: q-aloha, q: 0.2}
  - {name: aware, mac: model-aware}
