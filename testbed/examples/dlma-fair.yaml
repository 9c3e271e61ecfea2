# A deep Q-learner shares a channel with TDMA and ALOHA nodes, proportionally fairly
slots: 6000
nodes:
  - {name: tdma, mac: tdma, frame: 10, assigned: [1, 4, 5]}
  - {name: aloha, mac: q-aloha, q: 0.2}
  - {name: dlma, mac: dlma, fairness: 1}
