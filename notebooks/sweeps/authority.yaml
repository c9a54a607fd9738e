# What control authority buys: how often and how far the references may move.
notebook: trial.ipynb
grid:
  interval: [30, 60, 120]
  reference_range: [0, 0.02, 0.05, 0.08]
