# Delay against load, for each method.
notebook: trial.ipynb
grid:
  method: [first-come, barrier, penalty, search]
  load: [0.7, 0.85, 1.0, 1.15]
