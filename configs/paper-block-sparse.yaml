# Algorithm 2 of the paper, with its values and nothing added.
# For a moving camera, add --motion affine: the paper's model.
method: block-sparse
rank: 1
lambda: 0.03
block: column
iterations: 10
tol: 0
init: leverage
motion: none
light: none
samples: all
mask: raw
gray: true
