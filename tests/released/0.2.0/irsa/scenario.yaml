format_version: 1
name: irsa-sample
slots: 12
warmup: 0
seed: 3
replicas: 1
radio:
  snr_db: 25.0
  gains_db: {}
  gain_spread_db: 0.0
  equalise: true
  fading: none
  rician_k_db: 6.0
  coherence_slots: 1
  kind: loopback
  delays_samples: {}
  delay_spread_samples: 2.0
  cfos: {}
  cfo_spread: 0.0005
  adc_bits: 12
  noise_counts: null
  interferer: null
  impairments: none
modem: {payload_bytes: 16, coding: conv-3/4, samples_per_symbol: 4, guard_samples: 32, max_cfo: 0.002, level_step_db: 8.0,
  min_sinr_db: null, sic: false, spreading: 1, spreading_codes: 16, virtual_snr_db: null, busy_threshold_db: null}
link: capture
feedback: {loss: 0.0, delay: 0}
channels:
- {name: main, capacity: 1.0}
nodes:
- name: irsa
  mac: irsa
  count: 4
  channel: null
  arrival: null
  buffer: 1
  deadline: null
  join: 0
  leave: null
  trace: []
  frame: 6
  degrees:
    '2': 0.5
    '3': 0.5
record: slots
fairness_window: null
coordinator:
  listen: tcp://127.0.0.1:0
  keys: null
  external: []
  processes: null
  on_fault: stop
  timeout: 8.0
  join_timeout: 120.0
  step_timeout: 120.0
expect: {}
