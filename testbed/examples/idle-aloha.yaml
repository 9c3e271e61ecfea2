# Eight nodes steer their transmission probability by the share of idle slots
slots: 60000
warmup: 5000
radio: model
link: collision
nodes:
  - {name: user, mac: idle-aloha, count: 8, rule: hajek, trace: [p]}
