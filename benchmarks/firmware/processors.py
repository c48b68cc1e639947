"""Build a contender for a processor, run it under an emulator, and measure it."""

import re
import subprocess
from dataclasses import dataclass

import numpy as np
import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const

from benchmarks.firmware.contenders import SOURCES
from kalman_offline._export.source.syntax import definition

COUNTED_STEPS = 20  # the last ones, where every gain is the steady one
COMMON = ["-Wall", "-Wextra", "-Werror", "-ffunction-sections", "-fdata-sections"]
_RAM = 0x2000_0000
_RAM_SIZE = 0x1_0000
_FLASH_SIZE = 0x10_0000
_RETURN = _FLASH_SIZE - 0x10


@dataclass
class Measurement:
    cost: float  # instructions a step, or cycles on AVR
    flash: int
    ram: int  # static


def checked(contender, results, words):
    """Stop unless the firmware gave the Python runtime's estimates."""
    error = abs(words / contender.x_scale - contender.expected) / contender.std
    if any(results) or not error.max() <= contender.allowed:
        raise SystemExit(
            f"{contender.source.name} is off by {error.max():.3g}σ, where {contender.allowed:.3g}σ "
            f"is allowed, and returned {sorted(set(results))}."
        )


def memory(path):
    """The bytes of flash and of static RAM."""
    with path.open("rb") as stream:
        sizes = {each.name: each["sh_size"] for each in ELFFile(stream).iter_sections()}
    text, rodata, data, bss = (sizes.get(name, 0) for name in (".text", ".rodata", ".data", ".bss"))
    return text + rodata + data, data + bss


@dataclass
class CortexM:
    name: str
    flags: list[str]

    def measure(self, contender, optimise):
        path = contender.source.with_suffix(".elf")
        roots = ["-Wl,-e,step,-u,start,-u,estimate,--gc-sections"]
        layout = [f"-Wl,-Ttext=0x100,-Tdata={_RAM:#x}"]
        compiler = ["arm-none-eabi-gcc", "-mthumb", "-ffreestanding", "-nostdlib", *self.flags]
        options = [optimise, *COMMON, *contender.defines, *roots, *layout]
        subprocess.run([*compiler, *options, contender.source, "-lgcc", "-o", path], check=True)
        return Measurement(self._run(contender, path), *memory(path))

    def _run(self, contender, path):
        core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        core.mem_map(0, _FLASH_SIZE)
        core.mem_map(_RAM, _RAM_SIZE)
        symbols = _load(core, path)
        sample = _RAM + _RAM_SIZE - 0x100
        estimate = int.from_bytes(core.mem_read(symbols["estimate"], 4), "little")
        estimate_bytes = contender.expected.shape[1] * contender.y.itemsize

        def call(function):
            core.reg_write(arm_const.UC_ARM_REG_SP, sample)
            core.reg_write(arm_const.UC_ARM_REG_R0, sample)
            core.reg_write(arm_const.UC_ARM_REG_LR, _RETURN | 1)
            core.emu_start(symbols[function] | 1, _RETURN)
            return core.reg_read(arm_const.UC_ARM_REG_R0)

        executed = []
        results = []
        words = []
        call("start")
        for rows_left, y in zip(range(len(contender.y), 0, -1), contender.y, strict=True):
            if rows_left == COUNTED_STEPS:
                core.hook_add(unicorn.UC_HOOK_CODE, lambda *_: executed.append(None))
                core.ctl_flush_tb()  # or the code that is already translated would go uncounted
            core.mem_write(sample, y.tobytes())
            results.append(call("step"))
            words.append(np.frombuffer(core.mem_read(estimate, estimate_bytes), y.dtype))
        checked(contender, results, np.array(words))
        return len(executed) / COUNTED_STEPS


def _load(core, path):
    """Copy an ELF file's sections into memory, and return its symbols' addresses."""
    with path.open("rb") as stream:
        elf = ELFFile(stream)
        for section in elf.iter_sections():
            if section.name in (".text", ".rodata", ".data"):
                core.mem_write(section["sh_addr"], section.data())
        table = elf.get_section_by_name(".symtab")
        return {symbol.name: symbol["st_value"] for symbol in table.iter_symbols()}


class ATmega328P:
    """An exported header is compiled as C++, as Arduino does."""

    name = "ATmega328P"

    def measure(self, contender, optimise):
        folder = contender.source.parent
        bits = contender.y.view(f"<u{contender.y.itemsize}")  # which can spell a NaN
        (folder / "samples.h").write_text(definition("samples", bits, "PROGMEM") + "\n")
        compiler = ["avr-gcc", "-mmcu=atmega328p", optimise, *COMMON, *contender.defines]
        is_exported = contender.source.name == "exported.c"
        language = ["-x", "c++", "-std=gnu++11"] if is_exported else ["-std=gnu99"]
        code = contender.source.with_suffix(".o")
        subprocess.run([*compiler, *language, "-c", contender.source, "-o", code], check=True)
        for main in ("avr_run", "least_main"):
            link = [SOURCES / f"{main}.c", code, "-Wl,--gc-sections", "-o", folder / f"{main}.elf"]
            subprocess.run([*compiler, "-std=gnu99", *link], check=True)
        cycles = self._run(contender, folder / "avr_run.elf")
        return Measurement(cycles, *memory(folder / "least_main.elf"))

    def _run(self, contender, path):
        command = ["simavr", "-m", "atmega328p", "-f", "16000000", path]
        done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
        sent = bytes.fromhex("".join(re.findall("<([0-9a-f]+)>", done.stdout + done.stderr)))
        x_type = (contender.y.dtype, contender.expected.shape[1])
        rows = np.frombuffer(sent, [("cycles", "<u4"), ("result", "<i4"), ("x", *x_type)])
        checked(contender, rows["result"].tolist(), rows["x"])
        return float(np.median(rows["cycles"][-COUNTED_STEPS:]))


M0 = CortexM("Cortex-M0", ["-mcpu=cortex-m0"])
M4F = CortexM("Cortex-M4F", ["-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"])
AVR = ATmega328P()
