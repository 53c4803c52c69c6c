"""Conservation of volume: the third equation that parts a contrast agent from bone.

basis        which of a scan's materials make up tissue, and which agent looks like mineral
composition  which pixels are bone and which are soft tissue, from their density
penalty      the quadratic penalty and the bounds that follow, in the forms that solvers need
"""
