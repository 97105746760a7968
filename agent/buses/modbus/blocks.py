"""Groups values into as few reads as the meter allows, never cutting through a value."""

from collections.abc import Iterable, Sequence

from agent.config.registers import Register


def plan_blocks(registers: Iterable[Register], max_registers: int, max_gap: int) -> list[list[Register]]:
    blocks: list[list[Register]] = []
    end = 0
    for register in sorted(registers):
        first = blocks[-1][0] if blocks else None
        if (
            first is not None
            and first.function == register.function
            and register.address - end <= max_gap
            and register.end - first.address <= max_registers
        ):
            blocks[-1].append(register)
            end = max(end, register.end)
        else:
            blocks.append([register])
            end = register.end
    return blocks


def split_block(block: Sequence[Register]) -> tuple[Sequence[Register], Sequence[Register]]:
    """Cuts at the widest hole, the likeliest cause of a refusal, or else in the middle."""
    cut = max(
        range(1, len(block)),
        key=lambda index: (block[index].address - block[index - 1].end, -abs(2 * index - len(block))),
    )
    return block[:cut], block[cut:]
