"""The equations of a step, the number formats that evaluate them, and their rounding error."""
