# Keeps the residual quantitative. The background is one picture that may fade, as in bleaching,
# so a transient of any extent stays in the residual at its full height.
# If the stage drifts, add --motion translation.
rank: 1
light: even
motion: none
outputs: [masks, background, residual]
format: stack
