# Everything that `testbed reproduce` is known not to reproduce: by paper, gap and cell, the pinned values.
# A row has the paper's value and then ours. A claim has the numbers that decide it.
# Where the two modes differ, each has its own values. A mode that is absent has no such gap.

model-aware:
  fairest policy:
    "Randomising is fairer (curves of equal products): Beside FW-ALOHA, the paper's policy gives the highest product of throughputs":
      [0.1, 0.10125]
    "Randomising is fairer (curves of equal products): Beside EB-ALOHA, the paper's policy gives the highest product of throughputs":
      [0.089319, 0.093023]

multi-channel:
  best policy:
    "One sender, a q-ALOHA channel and an FW-ALOHA channel (W = 8): Table II gives the highest sum throughput at every q":
      [4, 0.045433]

power-aloha:
  scheme 1's delays:
    "Table I: random, N = 5, m = 4, arrival 0.4, least delay: delay":
      [4.582, 5.0463]
    "Table I: random, N = 5, m = 4, arrival 0.9, least delay: delay":
      [6.4, 6.899]
    "Table I: random, N = 5, m = 10, arrival 0.4, least delay: delay":
      [13.16, 16.153]
    "Table I: random, N = 5, m = 10, arrival 0.9, least delay: delay":
      [15.12, 18.437]
    "Table I: random, N = 7, m = 4, arrival 0.4, least delay: delay":
      full: [4.24, 4.5322]
    "Table I: random, N = 7, m = 4, arrival 0.9, least delay: delay":
      full: [6.14, 6.2639]
    "Table I: random, N = 7, m = 10, arrival 0.4, least delay: delay":
      full: [12.349, 14.586]
    "Table I: random, N = 7, m = 10, arrival 0.9, least delay: delay":
      full: [14.24, 16.685]
  scheme 3's stability:
    "Figures 6 to 8: Scheme 3 stays stable there up to q_retry 1":
      [0.19029, 25.904, 30.807]
  game chain:
    "Figure 11: With 4 nodes, scheme 2's throughput rises with load":
      quick: [0.37617, 0.76834, 0.7245, 0.7025]
      full: [0.19712, 0.37617, 0.62702, 0.73845, 0.76834, 0.76069, 0.74184, 0.7245, 0.71166, 0.7025]
    "Figure 11: With 4 nodes, scheme 2 has the least delay":
      quick: [2.8829, 2.7393]
      full: [2.8088, 2.4664]
    "Figure 11: With 3 nodes, scheme 2's throughput rises with load":
      quick: [0.28878, 0.74174, 0.82167, 0.799]
      full: [0.14862, 0.28878, 0.51593, 0.65966, 0.74174, 0.78893, 0.8143, 0.82167, 0.81443, 0.799]
    "Figure 11: With 3 nodes, scheme 2 has the least delay":
      quick: [2.7797, 2.4988]
      full: [2.7656, 2.3676]
    "Figure 12: With 4 nodes, schemes 2 and 3 beat the others at all loads":
      quick: [0.36218, 0.36448]
    "Figure 13: With 4 nodes, scheme 2's throughput rises with load":
      quick: [0.37877, 0.85709, 0.86647, 0.85267]
      full: [0.1974, 0.37877, 0.64772, 0.79208, 0.85709, 0.87696, 0.87486, 0.86647, 0.85862, 0.85267]
    "Figure 13: With 4 nodes, schemes 2 and 3 have less delay than the others":
      [22.146, 5.7765]
    "Figure 13: With 4 nodes, scheme 3's delay does not only rise with load":
      quick: [3.1971, 6.6303, 10.638, 22.146]
      full: [2.8645, 3.1971, 4.1224, 5.3312, 6.6303, 7.8639, 9.0842, 10.638, 13.5, 22.146]
    "Figure 13: With 3 nodes, schemes 2 and 3 have less delay than the others":
      [14.409, 4.3427]
    "Figure 13: With 3 nodes, scheme 3's delay does not only rise with load":
      quick: [2.8942, 4.3624, 6.9646, 14.409]
      full: [2.7421, 2.8942, 3.2721, 3.7611, 4.3624, 5.0647, 5.8834, 6.9646, 8.8688, 14.409]
    "Figure 14: With 4 nodes, scheme 2's throughput rises with load":
      quick: [0.36041, 0.38043, 0.30557, 0.29035]
      full: [0.19562, 0.36041, 0.49635, 0.43573, 0.38043, 0.34259, 0.31957, 0.30557, 0.29657, 0.29035]
    "Figure 15: With 4 nodes, schemes 2 and 3 have less delay than the others":
      [50.105, 16.652]
    "Figure 13: With 3 nodes, scheme 2's throughput rises with load":
      full: [0.14874, 0.2898, 0.5235, 0.67966, 0.77638, 0.83863, 0.87952, 0.90241, 0.90903, 0.90428]
    "Figure 14: With 4 nodes, scheme 3's throughput rises with load":
      full: [0.19605, 0.3661, 0.54587, 0.56339, 0.54781, 0.54681, 0.56873, 0.61776, 0.69953, 0.82228]
    "Figure 14: With 4 nodes, scheme 3 has the most throughput at every load":
      full: [0.19605, 0.19666]
  every load:
    "Figure 13: With 4 nodes, scheme 3 has the most throughput at every load":
      quick: [0.76545, 0.8597]
      full: [0.77158, 0.87696]
    "Figure 13: With 3 nodes, scheme 3 has the most throughput at every load":
      quick: [0.74244, 0.8465]
      full: [0.77456, 0.87927]
    "Figure 12: With 4 nodes, schemes 2 and 3 beat the others at all loads":
      full: [0.36218, 0.36448]
  two games:
    "Figure 14: This game gives more throughput than that of Figure 12":
      quick: [0.31468, 0.32043, 0.36241, 0.36448, 0.36041, 0.36218, 0.54781, 0.54781]
      full: [0.22366, 0.26325, 0.44556, 0.45058, 0.49635, 0.51602, 0.54587, 0.54587]

link-layer:
  unequal shares:
    "Section 4 on the collision channel: Own ACKs lead to the same equilibrium, at which all users send alike":
      quick: [0.80188, 0.99877]
      full: [0.90756, 0.99978]
  jitter:
    "Figure 1: A run of 15 users with averaging 300 is above the baseline too":
      quick: [0.3658, 0.37636]
      full: [0.36613, 0.37636]
    "Figure 2: A run of 30 users with averaging 300 is above the baseline too":
      quick: [1.6512, 1.6876]
      full: [1.6488, 1.6876]
