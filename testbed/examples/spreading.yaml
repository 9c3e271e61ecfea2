# Spreading gives multi-packet reception, and ten adaptive nodes find the best load from the virtual packet
slots: 4000
warmup: 1500
radio: loopback
modem: {spreading: 8, coding: conv-1/2, payload_bytes: 8}
# Measured by `testbed calibrate spreading`; --set link.measured=FILE uses your own measurement.
link:
  success: [1, 1, 1, 0.996, 0.921, 0.778, 0.556, 0.331, 0.168, 0.064]
  virtual_success: [1, 1, 1, 0.995, 0.91, 0.752, 0.54, 0.312, 0.2, 0.058, 0.04]
nodes:
  - {name: user, mac: adaptive-aloha, count: 10, feedback: receiver, trace: [p]}
