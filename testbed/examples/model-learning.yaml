# A node infers from feedback alone that its neighbours run TDMA and q-ALOHA, and plays the optimum
slots: 2000
nodes:
  - {name: tdma, mac: tdma, frame: 10, assigned: [1, 4, 5]}
  - {name: aloha, mac: q-aloha, q: 0.2}
  - {name: learner, mac: model-learning}
