"""Exported filters on emulated microcontrollers, beside a full filter and a hand-written one."""
