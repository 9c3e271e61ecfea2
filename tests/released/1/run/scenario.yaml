format_version: 1
name: sample
slots: 12
warmup: 2
seed: 7
replicas: 2
radio:
  kind: loopback
  snr_db: 25.0
  gains_db: {}
  gain_spread_db: 0.0
  equalise: true
  delays_samples: {}
  delay_spread_samples: 2.0
  cfos: {}
  cfo_spread: 0.0005
  fading: none
  rician_k_db: 6.0
  coherence_slots: 1
  adc_bits: 12
  noise_counts: null
  interferer: null
modem: {payload_bytes: 16, coding: conv-3/4, samples_per_symbol: 4, guard_samples: 32, max_cfo: 0.002, level_step_db: 8.0,
  min_sinr_db: null, sic: false, spreading: 1, spreading_codes: 16, virtual_snr_db: null, busy_threshold_db: null}
link:
  success: [1.0, 0.0]
channels:
- {name: a, capacity: 1.0}
- {name: b, capacity: 2.0}
nodes:
- name: tdma
  mac: tdma
  count: 1
  channel: null
  arrival: null
  buffer: 1
  join: 0
  leave: null
  trace: []
  frame: 4
  assigned: [0, 1]
- name: aloha
  mac: q-aloha
  count: 1
  channel: null
  arrival: null
  buffer: 1
  join: 2
  leave: 10
  trace: []
  q: 0.3
- name: eb
  mac: eb-aloha
  count: 2
  channel: b
  arrival: 0.5
  buffer: 2
  join: 0
  leave: null
  trace: [stage]
  window: 2
  max_stage: 2
record: slots
fairness_window: 5
coordinator:
  listen: tcp://127.0.0.1:0
  keys: null
  external: []
  processes: 1
  on_fault: stop
  timeout: 8.0
  join_timeout: 120.0
  step_timeout: 120.0
expect:
  throughput: {min: 0.1}
