"""A schedule's filter as C source, for microcontrollers.

options      what the user asked for, checked
gains/       the filter in real numbers, and which of its gains are stored
arithmetic/  the equations of a step, the number formats, and their rounding error
source/      the text of the C, from templates/
export       the public function, which goes through those in turn
"""
