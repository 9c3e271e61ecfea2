# A deep Q-learner makes room for a TDMA node that joins, and takes the slots back when it leaves
slots: 9000
nodes:
  - {name: tdma, mac: tdma, frame: 10, assigned: [1, 4, 5], join: 3000, leave: 6000}
  - {name: dlma, mac: dlma}
