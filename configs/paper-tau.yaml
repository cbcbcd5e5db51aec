# Algorithm 1 of the paper, with its values and nothing added.
# For a moving camera, add --motion affine: the paper's model.
method: tau
rank: 1
lambda: 0.1
iterations: 10
tol: 0
init: leverage
motion: none
light: none
samples: all
mask: raw
gray: true
