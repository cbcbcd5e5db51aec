# Algorithm 3 of the paper, with its values and nothing added.
# For a moving camera, add --motion affine: the paper's model.
method: svdfree
rank: 1
kappa: 15%
iterations: 10
tol: 0
init: leverage
motion: none
light: none
samples: all
mask: raw
gray: true
