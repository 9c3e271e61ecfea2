# A hundred bandits, rewarded by anyone's success, learn to reserve the channel
slots: 1000000
radio: model
link: collision
nodes:
  - {name: bandit, mac: mtoa-g, count: 100, null_actions: 99, learning_rate: 0.9, reset_window: 100}
