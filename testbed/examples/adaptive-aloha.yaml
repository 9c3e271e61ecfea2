# Eight nodes find their transmission probability on a channel that carries several packets at once
slots: 60000
warmup: 5000
radio: model
link: {success: [1, 1, 1, 1, 0.7, 0.7]}
nodes:
  - {name: user, mac: adaptive-aloha, count: 8, feedback: receiver, energy_cost: 0.3, trace: [p]}
