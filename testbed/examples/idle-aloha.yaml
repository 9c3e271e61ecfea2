# Eight nodes adapt their transmission probability to the fraction of idle slots
slots: 60000
warmup: 5000
radio: model
link: collision
nodes:
  - {name: user, mac: idle-aloha, count: 8, rule: hajek, trace: [p]}
