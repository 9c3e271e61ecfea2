# A hundred bandits, rewarded by their own ACKs, learn to capture the channel in turn
slots: 1000000
radio: model
link: collision
nodes:
  - {name: bandit, mac: mtoa-l, count: 100, null_actions: 2100, learning_rate: 0.9, threshold: 0.05}
