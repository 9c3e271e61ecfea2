# A deep Q-learner finds the seven slots in ten that a TDMA node leaves free
slots: 4000
nodes:
  - {name: tdma, mac: tdma, frame: 10, assigned: [1, 4, 5]}
  - {name: dlma, mac: dlma}
