# Settings for rpcabg. Keys are the flags' names, and a flag beats this file.

# tau is for general use, block-sparse for faint objects and grainy footage, and svdfree for speed. The others are baselines. [tau|block-sparse|svdfree|godec|pcp|lbd|decolor]
method: tau

# The least difference from the background that counts as foreground, from 0 to 1. [X|auto]
lambda: auto

# The background's rank. A higher one follows more changes of light. [K|auto]
rank: auto

# The share of all values that may be foreground, as 0.15 or 15%, for svdfree and godec. [FRACTION|15%|auto]
kappa: auto

# The most iterations; auto stops when the fit no longer improves. [N|auto]
iterations: auto

# Stop once the relative squared error is this low. [X]
tol: 0.0

# The first guess of the background. [still|leverage|plain]
init: still

# What block-sparse treats as one block: a column, or a tile of N by N pixels. [column|N]
block: 4

# How the camera moves; auto finds out. [auto|none|translation|similarity|affine|projective]
motion: auto

# fit follows each frame's light; even only its brightness; none neither. [fit|even|none]
light: fit

# refined is cleaned of specks, holes and shadows; raw is the S step's own. [refined|raw]
mask: refined

# Above 1 finds fainter objects, below 1 less clutter. [X]
sensitivity: 1.0

# On a plain background, find things up to N pixels across even if they never move. [N]
object-size: none

# How many frames each background is estimated from. [N|all]
samples: 64

# Estimate a new background after at most this many frames. [N]
window: 3000

# Drop objects of fewer input pixels than this. [N]
min-area: 0

# Drop objects of more input pixels than this. [N]
max-area: none

# Look only in this AREA: a box x,y,w,h, a circle x,y,r, a polygon x1,y1,x2,y2,... or an image's non-black part. Repeatable. [AREA]
roi: none

# Never look in this AREA. Repeatable. [AREA]
ignore: none

# An object must last this long: frames, or 0.3s. 0 keeps all. [TIME|auto]
min-duration: auto

# There are N objects, or N in each arena, which never leave. [N]
count: unknown

# A pause up to this long does not end an event. [TIME]
event-gap: 1.0s

# An object that has not moved for this long holds no event open. [TIME|never]
event-rest: 30.0s

# Added before and after each event's clip. [TIME]
event-pad: 0.0s

# Count what crosses the line x1,y1,x2,y2, by direction. Repeatable. [[NAME=]LINE]
line: none

# Measure each object's entries, time and distance in this AREA. Repeatable. [[NAME=]AREA]
zone: none

# No id leaves this AREA. Repeatable; ROWSxCOLUMNS:x,y,w,h is a grid of them. [[NAME=]AREA]
arena: none

# The width of a pixel, such as 0.5mm; auto is that of a calibrated stack. [LENGTH|auto]
pixel-size: auto

# Split zones.csv into spans of this length. [TIME]
bin: none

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

# What to write, with commas between: background, foreground, masks, mask-video, preview, stabilized, model, objects, events, residual, cutout, report, tracks, mot, clips, crossings, zones, crops. [LIST]
outputs: [background, foreground, masks]

# mp4 for videos, png or tiff for folders of lossless frames, stack for TIFF stacks. [mp4|png|tiff|stack]
format: mp4

# The most memory to use; auto is 1G, or more for large frames. [SIZE|auto]
memory: auto

# Threads for all the work; auto is one a core. [N|auto]
threads: auto

# Replace an existing result.
overwrite: false

# For live: go on in an existing result.
append: false

# For live: keep trying a source that is not there yet.
wait: false

# For live: print a line of JSON as events start and end, at crossings and at outages.
alerts: false

# For decompose: print the summary as one line of JSON.
json: false

# Exit with code 3 if the run has a warning. The result is still written.
strict: false

# Print only warnings and errors.
quiet: false
