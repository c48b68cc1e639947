"""A schedule's filter as C source, for microcontrollers.

`export` goes through these in turn:

    options       what the user asked for, checked
    gains/        the filter in real numbers, and which of its gains are stored
    ranges        the largest magnitude of each state and input
    formats       the choice of a number format, and of its scales
    arithmetic/   the equations of a step, the number formats, and their rounding error
    source/       the text of the C, from templates/
    advice        what to say about a poor precision
    files         the names of the files, and writing them
    report        the result
"""
