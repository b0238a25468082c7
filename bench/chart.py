"""Draws multiples of a baseline as horizontal bars."""

import math
from html import escape

LEFT, WIDTH, ROW, TOP = 340, 430, 28, 44


def bar_chart(title: str, multiples: dict[str, float]) -> str:
    most = math.ceil(max(1, *multiples.values()))
    bottom = TOP + ROW * len(multiples)
    parts = [f'<text x="12" y="24" font-weight="bold">{escape(title)}</text>']
    for tick in range(0, most + 1, math.ceil(most / 10)):
        x = LEFT + WIDTH * tick / most
        parts.append(f'<path d="M{x:.0f} {TOP}V{bottom}" stroke="#ddd"/>')
        parts.append(f'<text x="{x:.0f}" y="{bottom + 18}" text-anchor="middle">{tick}×</text>')
    for row, (name, multiple) in enumerate(multiples.items()):
        y, length = TOP + ROW * row, WIDTH * multiple / most
        parts.append(f'<text x="{LEFT - 10}" y="{y + 19}" text-anchor="end">{escape(name)}</text>')
        parts.append(
            f'<rect x="{LEFT}" y="{y + 5}" width="{length:.0f}" height="18" fill="#0072b2"/>'
        )
        parts.append(f'<text x="{LEFT + length + 6:.0f}" y="{y + 19}">{multiple:.1f}×</text>')
    baseline = LEFT + WIDTH / most
    parts.append(f'<path d="M{baseline:.0f} {TOP}V{bottom}" stroke="#e69f00" stroke-width="2"/>')
    size = f'width="{LEFT + WIDTH + 60}" height="{bottom + 30}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">\n'
        '<rect width="100%" height="100%" fill="#fff"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )
