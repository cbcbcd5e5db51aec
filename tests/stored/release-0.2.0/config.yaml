# Settings for rpcabg. Keys are the flags' names, and a flag beats this file.

# The solver. [tau|block-sparse|svdfree|godec|pcp|lbd|decolor]
method: svdfree

# Threshold of S and the mask, on intensities from 0 to 1. [X|auto]
lambda: auto

# Rank of the background. [K|auto]
rank: auto

# Share of entries in S (svdfree, godec). [FRACTION|15%|auto]
kappa: 0.1

# Most iterations; auto ends when the objective settles. [N|auto]
iterations: auto

# End once the relative squared error is this low. [X]
tol: 0.0

# How the solver starts. [still|leverage|plain]
init: still

# Groups of block-sparse: image columns or square tiles. [column|N]
block: 4

# Camera motion model. [auto|none|translation|similarity|affine|projective]
motion: translation

# Fit each frame a gain and a gain field. [fit|none]
light: fit

# raw is the support of S. [refined|raw]
mask: refined

# Above 1 finds fainter objects, below 1 less clutter. [X]
sensitivity: 1.0

# Frames a window is fitted on. [N|all]
samples: 64

# Most frames that share one background. [N]
window: 3000

# Drop objects of fewer input pixels than this. [N]
min-area: 4

# Masks are empty where this image is black. [IMAGE]
roi: none

# A picture, clip or result folder that shows the empty scene. [FILE]
background: none

# First frame: a number, 4.5s or 1:30. [FRAME|TIME]
start: first

# Last frame, or the time to stop at. [FRAME|TIME]
end: last

# The channel of a multi-channel stack, from 1. [N]
channel: only

# The plane of a multi-plane stack, from 1. [N]
plane: only

# Take every Nth frame. [N]
step: 1

# Work on frames this much smaller; outputs keep size. [X]
scale: 1.0

# Ignore colour.
gray: false

# Frame rate; auto is the video's own, else 25. [X|auto]
fps: auto

# Some of background, foreground, masks, mask-video, preview, stabilized, model, objects, events, residual, cutout, report. [LIST]
outputs: model

# png and tiff are lossless folders; stack is one TIFF. [mp4|png|tiff|stack]
format: mp4

# Budget; auto is 1G, more for large frames. [SIZE|auto]
memory: auto

# Threads for all the work; auto is one a core. [N|auto]
threads: auto

# Replace an existing result.
overwrite: false

# Print only warnings and errors.
quiet: false
