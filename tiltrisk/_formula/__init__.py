"""From formula text to design matrices.

Each expression in a formula is translated from R, evaluated and checked here, once. patsy or
formulaic then sees only clean values under neutral names, so both give the same designs.
"""
