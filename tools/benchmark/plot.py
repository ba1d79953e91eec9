"""Draws times against file size as SVG, with both axes logarithmic."""

from __future__ import annotations

import math

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 680, 360, 70, 130, 20, 50
LINE_HEIGHT = 14
COLOURS = ("#555555", "#1b6ec2", "#d9480f", "#2b8a3e", "#862e9c", "#e67700", "#0b7285")


def size_label(size: int) -> str:
    return f"{size >> 20} MiB" if size >= 1 << 20 else f"{size >> 10} KiB"


def draw(lines: dict[str, dict[int, float]]) -> str:
    """Each line has milliseconds by bytes."""
    sizes = sorted({size for line in lines.values() for size in line})
    times = [math.log10(ms) for line in lines.values() for ms in line.values()]
    low, high = math.floor(min(times)), math.ceil(max(times))

    def x(size: int) -> float:
        return LEFT + math.log(size / sizes[0], sizes[-1] / sizes[0]) * (WIDTH - LEFT - RIGHT)

    def y(ms: float) -> float:
        return TOP + (high - math.log10(ms)) / (high - low) * (HEIGHT - TOP - BOTTOM)

    def text(at_x: float, at_y: float, words: str, anchor: str, colour: str = "black") -> str:
        return (
            f'<text x="{at_x:.0f}" y="{at_y:.0f}" text-anchor="{anchor}" fill="{colour}">'
            f"{words}</text>"
        )

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" '
        'font-family="sans-serif" font-size="12">',
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
        text(
            (WIDTH + LEFT - RIGHT) / 2,
            HEIGHT - 10,
            "Time to create, write, fsync and close one file, by its size",
            "middle",
        ),
    ]
    for ms in (10.0**power for power in range(low, high + 1)):
        parts += [
            f'<path d="M{LEFT} {y(ms):.0f}H{WIDTH - RIGHT}" stroke="#dddddd"/>',
            text(LEFT - 8, y(ms) + 4, f"{ms:g} ms", "end"),
        ]
    parts += [text(x(size), HEIGHT - BOTTOM + 18, size_label(size), "middle") for size in sizes]
    label_y = math.inf
    by_last_time = sorted(lines.items(), key=lambda named: named[1][sizes[-1]])
    for colour, (name, line) in zip(COLOURS, by_last_time):
        label_y = min(y(line[sizes[-1]]) + 4, label_y - LINE_HEIGHT)
        points = " ".join(f"{x(size):.0f},{y(ms):.0f}" for size, ms in line.items())
        parts += [
            f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2"/>',
            text(WIDTH - RIGHT + 8, label_y, name, "start", colour),
        ]
    return "\n".join([*parts, "</svg>\n"])
