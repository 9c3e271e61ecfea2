# Nodes that hear only their own ACKs track their number from 8 to 15 to 10
slots: 90000
radio: model
link: {success: [1, 1, 1, 1, 0.7, 0.7]}
nodes:
  - {name: first, mac: adaptive-aloha, count: 8, feedback: own-ack, energy_cost: 0.3, trace: [p]}
  - {name: late, mac: adaptive-aloha, count: 2, feedback: own-ack, energy_cost: 0.3, trace: [p], join: 30000}
  - name: guest
    mac: adaptive-aloha
    count: 5
    feedback: own-ack
    energy_cost: 0.3
    trace: [p]
    join: 30000
    leave: 60000
