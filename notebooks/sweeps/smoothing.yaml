# The barrier's epsilon and the penalty's theta, against delay and violation.
notebook: trial.ipynb
runs:
  - {method: barrier, smoothing: 3e-2}
  - {method: barrier, smoothing: 0.1}
  - {method: barrier, smoothing: 0.3}
  - {method: barrier, smoothing: 1}
  - {method: penalty, smoothing: 10}
  - {method: penalty, smoothing: 30}
  - {method: penalty, smoothing: 100}
  - {method: penalty, smoothing: 300}
