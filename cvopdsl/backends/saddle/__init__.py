"""Large weighted sums as saddle-point problems, solved on a working set from the neighbouring weights.

A function of one number is the largest of y·u − φ*(y). So a sum of them, under linear constraints, is

    min over lower <= x <= upper,   max over least <= y <= most,   of   c·x + ½·x'Qx + y·(Ax + b) − Σ φ*(y)

which is Rockafellar's extended linear-quadratic program where each φ* is quadratic. An entry of `abs`, `pos`,
`huber` or `cvar` is then one bounded y and needs no auxiliary variable, and y is the slope that
the checker asks for. A variable on its bound and an entry on one of its pieces are the same thing: a
coordinate that can be left out.
"""
