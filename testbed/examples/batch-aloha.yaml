# Ten nodes contend for batches of four packets, and a winner gets one more attempt with probability 1
slots: 200000
radio: model
link: collision
nodes:
  - {name: aloha, mac: batch-aloha, count: 10, q: 0.05, capture_states: 1, batch: 4}
