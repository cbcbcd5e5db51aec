# Settings for rpcabg. Keys are the flags' names, and a flag beats this file.

# The robust PCA algorithm. [tau|block-sparse|svdfree|godec|pcp|lbd|decolor]
method: svdfree

# The least difference from the background that counts as foreground, from 0 to 1. [X|auto]
lambda: auto

# The background's rank. A higher one follows more changes of light. [K|auto]
rank: auto

# The share of all values that may be foreground, as 0.15 or 15%, for svdfree and godec. [FRACTION|15%|auto]
kappa: 0.1

# The most iterations; auto stops when the fit no longer improves. [N|auto]
iterations: auto

# Stop once the relative squared error is this low. [X]
tol: 0.0

# The first guess of the background. [still|leverage|plain]
init: still

# What block-sparse treats as one block: a column, or a tile of N by N pixels. [column|N]
block: 4

# How the camera moves; auto finds out. [auto|none|translation|similarity|affine|projective]
motion: translation

# fit follows each frame's brightness; none assumes steady light. [fit|none]
light: fit

# refined is cleaned of specks, holes and shadows; raw is the solver's own. [refined|raw]
mask: refined

# Above 1 finds fainter objects, below 1 less clutter. [X]
sensitivity: 1.0

# How many frames each background is estimated from. [N|all]
samples: 64

# Estimate a new background after at most this many frames. [N]
window: 3000

# Drop objects of fewer input pixels than this. [N]
min-area: 0

# Drop objects of more input pixels than this. [N]
max-area: none

# Look only here: a box x,y,w,h, a polygon x1,y1,x2,y2,... or an image's non-black part. Repeatable. [AREA]
roi: none

# Never look here: a box x,y,w,h, a polygon x1,y1,x2,y2,... or an image's non-black part. Repeatable. [AREA]
ignore: 0,0,8,4

# An object must last this long: frames, or 0.3s. 0 keeps all. [TIME|auto]
min-duration: 0.2s

# There are exactly N objects, which never leave. [N]
count: unknown

# A pause up to this long does not end an event. [TIME]
event-gap: 0.5s

# Added before and after each event's clip. [TIME]
event-pad: 0.0s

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

# The position of a multi-position recording, from 1. [N]
position: only

# Take every Nth frame. [N]
step: 1

# Work on frames this much smaller; outputs keep size. [X]
scale: 1.0

# Ignore colour.
gray: false

# Frame rate; auto is the input's own, else 25. [X|auto]
fps: auto

# What to write, with commas between: background, foreground, masks, mask-video, preview, stabilized, model, objects, events, residual, cutout, report, tracks, mot, clips. [LIST]
outputs: model,objects,tracks,events

# mp4 for videos, png or tiff for folders of lossless frames, stack for TIFF stacks. [mp4|png|tiff|stack]
format: mp4

# The most memory to use; auto is 1G, or more for large frames. [SIZE|auto]
memory: auto

# Threads for all the work; auto is one a core. [N|auto]
threads: auto

# Replace an existing result.
overwrite: false

# Print only warnings and errors.
quiet: false
