"""Print the firmware tables of docs/export.md, and the targets that are missed.

It fails if a build does not give the Python runtime's estimates.
"""

import functools
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.firmware import contenders
from benchmarks.firmware.processors import AVR, M0, M4F
from kalman_offline import Model, design, models

PACKAGES = {
    "arm-none-eabi-gcc": "gcc-arm-none-eabi",
    "avr-gcc": "gcc-avr avr-libc",
    "simavr": "simavr",
}
MODELS = (
    Model.load(Path(__file__).parents[2] / "schedules" / "tracker.toml"),
    models.kinematic(order=2, dims=3, dt=0.1, q=1, r=0.25, P0=[100, 25, 4] * 3),
)
# Ours over the hand-written, by processor and bits of fixed point.
SPEED_TARGETS = [
    (M0, None, 1.25),
    (M4F, None, 2.5),
    (AVR, None, 1.25),
    (M0, 32, 1.5),
    (M0, 16, 1.5),
]
# Bytes on the Cortex-M4F with --tolerance 0.01, for each model, by dropouts.
FLASH_TARGETS = {None: (1200, 2000), 20: (8000, 48000)}
AVR_RAM_TARGET = 100

misses = []


def measure(processor, make, *arguments, fixed=None, **options):
    if fixed:
        options["fixed"] = fixed
    with tempfile.TemporaryDirectory() as folder:
        contender = make(Path(folder), *arguments, **options)
        # In fixed point neither level always wins, so each filter gets the one that suits it.
        levels = ("-Os", "-O2") if fixed else ("-Os",)
        builds = [processor.measure(contender, level) for level in levels]
        return min(builds, key=lambda build: build.cost)


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_head(*cells):
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))


def pair(values, spec=",.0f"):
    return " / ".join(format(value, spec) for value in values)


def hold_to(target, value, what):
    if value > target:
        misses.append(f"Missed: {what} is {round(value, 2):,}, and the target is {target:,}.")


def speed_rows(processor, fixed, target):
    on_this = functools.partial(measure, processor, fixed=fixed)
    rows = {}
    if not fixed:
        rows["Full filter"] = [on_this(contenders.full, model) for model in MODELS]
    rows["Hand-written"] = [on_this(contenders.by_hand, model) for model in MODELS]
    for label, steady in (("Exported, `--steady`", True), ("Exported, with the transient", False)):
        schedules = [design(model, steady=steady) for model in MODELS]
        rows[label] = [on_this(contenders.exported, schedule) for schedule in schedules]
    where = f"{processor.name}, {f'{fixed}-bit' if fixed else 'float'}"
    for label, pair_of in rows.items():
        ratios = [a.cost / b.cost for a, b in zip(pair_of, rows["Hand-written"], strict=True)]
        print_row(
            where,
            label,
            pair(each.cost for each in pair_of),
            pair(ratios, ".2f"),
            pair(each.flash for each in pair_of),
            pair(each.ram for each in pair_of),
        )
        if label.startswith("Exported"):
            hold_to(target, max(ratios), f"{where}; {label}: the ratio")
    if processor is AVR:
        ram = rows["Exported, with the transient"][0].ram
        hold_to(AVR_RAM_TARGET - 1, ram, "The tracker's static RAM on the ATmega328P")


def flash_row(dropouts, targets):
    schedules = [design(model, dropouts=dropouts) for model in MODELS]
    exact = [measure(M4F, contenders.exported, each).flash for each in schedules]
    small = [measure(M4F, contenders.exported, each, tolerance=0.01).flash for each in schedules]
    label = f"With `--dropouts {dropouts}`" if dropouts else "With the transient"
    print_row(label, pair(exact), pair(small))
    for size, target in zip(small, targets, strict=True):
        hold_to(target, size, f"{label}, the flash")


def main():
    needed = [packages for tool, packages in PACKAGES.items() if not shutil.which(tool)]
    if needed:
        sys.exit(
            "Some compilers or emulators are missing. On Debian or Ubuntu, install them with\n"
            f"  sudo apt-get install --no-install-recommends {' '.join(needed)}"
        )
    print("Each pair is schedules/tracker.toml / a constant-acceleration tracker in three axes.")
    print("A step is counted in instructions, or in cycles on the ATmega328P.")
    print_head("Processor", "Filter", "A step", "Over hand-written", "Flash", "RAM")
    for processor, fixed, target in SPEED_TARGETS:
        speed_rows(processor, fixed, target)
    print_head("Flash on the Cortex-M4F", "Every gain", "`--tolerance 0.01`")
    for dropouts, targets in FLASH_TARGETS.items():
        flash_row(dropouts, targets)
    print("\nEvery run gave the Python runtime's estimates.")
    print("\n".join(misses) or "Every target is met.")


if __name__ == "__main__":
    main()
